# A gateway with no users of its own: it joins a radio system to a partner's MCPTT server.
# It runs on one machine with server.yaml. crosspatch.yaml describes every key.
domain: radio.example.org
data_dir: ./data/gateway

sip:
  listen: [udp://127.0.0.1:5080, tcp://127.0.0.1:5080]
media: {ports: 25000-29999}
api:
  listen: 127.0.0.1:8081
  tokens:
    - {name: ops, role: admin, token: replace-this-gateway-token}

partners:
  - {domain: county.example.org, address: tcp://127.0.0.1:5060}

groups:
  # The partner controls these. The gateway affiliates to them for its talkgroups.
  - id: sip:fire@county.example.org
    name: Fire dispatch
    talkgroups: [{link: town, id: 101}]
  - id: sip:police@county.example.org
    name: Police dispatch
    talkgroups: [{link: town, id: 102}]
  # Ours: it lends its settings to the regroups that the consoles' patches become.
  - {id: sip:incident@radio.example.org, preconfigured_only: true}

links:
  - name: town
    type: dvm
    address: 127.0.0.1:62031
    peer_id: 9000200
    password: replace-this-password
    radio_id: 7000                            # stands for the partner's users
    preconfigured_group: sip:incident@radio.example.org
