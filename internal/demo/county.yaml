# The demo's configuration. The simulators' addresses and the secrets are filled in at each run.
domain: county.example.org
data_dir: {{printf "%q" .DataDir}}
sip:
  listen: [udp://127.0.0.1:0]
api:
  listen: 127.0.0.1:0
  tokens:
    - {name: demo, role: admin, token: "{{.Token}}"}

users:
  - {id: sip:dispatch@county.example.org, name: Dispatch, password: "{{.Password}}", radio_id: 7001, allow: [regroup, emergency]}
  - {id: sip:command@county.example.org, name: Command, password: "{{.Password}}", radio_id: 7002, allow: [regroup, emergency]}
  - {id: sip:triage@county.example.org, name: Triage, password: "{{.Password}}", radio_id: 7003}
  - {id: sip:hospital@county.example.org, name: Hospital, password: "{{.Password}}"}
  - {id: sip:guest@county.example.org, name: Guest, password: "{{.Password}}", allow: [regroup, emergency]}

groups:
  - {id: sip:fire@county.example.org, name: Fire, members: ["sip:*@county.example.org"], talkgroups: [{link: town, id: 101}]}
  - {id: sip:ems@county.example.org, name: EMS, members: ["sip:*@county.example.org"], talkgroups: [{link: town, id: 102}]}
  - {id: sip:patrol@county.example.org, name: Patrol, members: ["sip:*@county.example.org"], talkgroups: [{link: state, id: 201}]}
  - {id: sip:forestry@county.example.org, name: Forestry, members: ["sip:*@county.example.org"], talkgroups: [{link: hill, id: 1}]}
  - {id: sip:incident@county.example.org, name: Incident, preconfigured_only: true}

# The jitter buffers are deep because one process plays every part, perhaps on a busy machine.
links:
  - name: town
    type: dvm
    address: "{{.Town}}"
    peer_id: 9000200
    password: "{{.Password}}"
    radio_id: 7000
    preconfigured_group: sip:incident@county.example.org
    jitter_buffer: 240ms
  - name: state
    type: issi
    address: "{{.State}}"
    listen: 127.0.0.1:0
    local_rfss: 02.ad5.bee07
    peer_rfss: 03.ad5.bee07
    radio_id: 7000
    preconfigured_group: sip:incident@county.example.org
    jitter_buffer: 240ms
  - name: hill
    type: usrp
    address: "{{.Hill}}"
    listen: 127.0.0.1:0
    radio_id: 7000
    preconfigured_group: sip:incident@county.example.org
    jitter_buffer: 240ms

radios:
  - {link: town, id: 1001, name: Engine 1}
  - {link: town, id: 2002, name: Medic 2}
  - {link: state, id: 3001, name: Trooper}
  - {link: hill, id: 4001, name: Lookout}

regroup_mappings:
  - {patch: Main Street, regroup: sip:main-street@county.example.org}
