# An MCPTT server with no radio link: its radios come through a partner's gateway.
# It runs on one machine with gateway.yaml. crosspatch.yaml describes every key.
domain: county.example.org
data_dir: ./data/server

sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]
media: {ports: 20000-24999}
api:
  listen: 127.0.0.1:8080
  tokens:
    - {name: ops, role: admin, token: replace-this-server-token}

partners:
  - {domain: radio.example.org, address: tcp://127.0.0.1:5080}

users:
  - {id: sip:alice@county.example.org, name: Alice, password: replace-this-password, allow: [regroup, emergency]}
  - {id: sip:bob@county.example.org, name: Bob, password: replace-this-password, allow: [emergency]}

groups:
  # sip:*@radio.example.org admits the gateway's talkgroups and radios.
  - id: sip:fire@county.example.org
    name: Fire dispatch
    members: [sip:alice@county.example.org, sip:bob@county.example.org, "sip:*@radio.example.org"]
  - id: sip:police@county.example.org
    name: Police dispatch
    members: [sip:alice@county.example.org, "sip:*@radio.example.org"]
  - {id: sip:incident@county.example.org, preconfigured_only: true}   # lends its settings to regroups
