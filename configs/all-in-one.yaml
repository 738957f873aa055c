# One process serves MCPTT clients and joins them to a radio system.
# crosspatch.yaml describes every key. Replace the secrets before use.
domain: county.example.org
data_dir: ./data

sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]
media: {ports: 20000-29999}
api:
  listen: 127.0.0.1:8080
  tokens:
    - {name: ops, role: admin, token: replace-this-admin-token}

users:
  - {id: sip:alice@county.example.org, name: Alice, password: replace-this-password, radio_id: 7001, allow: [regroup, emergency]}
  - {id: sip:bob@county.example.org, name: Bob, password: replace-this-password, radio_id: 7002, allow: [emergency]}

groups:
  - id: sip:fire@county.example.org
    name: Fire dispatch
    members: [sip:alice@county.example.org, sip:bob@county.example.org]
    talkgroups: [{link: town, id: 101}]       # radios on this talkgroup are members too
  - id: sip:police@county.example.org
    name: Police dispatch
    members: [sip:alice@county.example.org]
    talkgroups: [{link: town, id: 102}]
  - {id: sip:incident@county.example.org, preconfigured_only: true}   # lends its settings to regroups

links:
  - name: town
    type: dvm
    address: 127.0.0.1:62031
    peer_id: 9000200
    password: replace-this-password
    radio_id: 7000                            # stands for MCPTT users who have none
    preconfigured_group: sip:incident@county.example.org   # for the consoles' patches
