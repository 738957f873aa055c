# The reference: every key, with its default where it has one. Only `domain` is required.
# A value is the default unless its comment says "example" or gives another default.
# The keys under "#|" need files or servers of your own; take the "#| " away to use them.
#
# A duration is written 500ms, 30s or 2h. A path is relative to this file.
# A password, token or key may be text, {file: PATH} or {env: NAME}.

domain: county.example.org              # example. The home of our users and groups, and the digest realm
data_dir: ./data                        # holds the store, unless that is etcd

log:
  level: info                           # trace, debug, info, warn or error
  format: auto                          # text, json, or auto: text on a terminal

sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]   # also tls://HOST:5061. Port 0 is any free one
  #| advertise: sip.example.org:5060    # our address behind NAT
  #| tls:
  #|   cert: tls/cert.pem
  #|   key: tls/key.pem
  #|   client_ca: tls/ca.pem            # recognises partners by their certificates
  psi:                                  # public service identities; sip:ROLE@DOMAIN
    participating: sip:participating@county.example.org
    controlling: sip:controlling@county.example.org
    non_controlling: sip:non-controlling@county.example.org
  partner_timeout: 5s                   # after this, a silent partner has refused
  location_interval: 0s                 # how often clients are told to report where they are; 0s is never

#| ims:                                 # an IMS core in front of the clients
#|   trusted: [192.0.2.20, 192.0.2.21:5060, 198.51.100.0/24]   # whose P-Asserted-Identity and third-party REGISTER count
#|   media: [198.51.100.0/24]           # where else a client's media may be sent

media:
  address: 127.0.0.1                    # default: the address of sip.listen, or all if it has several
  #| advertise: 203.0.113.5             # goes into SDP behind NAT
  ports: 20000-29999                    # default: any free port

api:
  listen: 127.0.0.1:8080
  #| tls:
  #|   cert: tls/cert.pem
  #|   key: tls/key.pem
  #|   client_ca: tls/ca.pem            # then every HTTPS client needs a certificate too
  tokens:                               # examples. Only /healthz, /readyz, /openapi.json and the console's page need none
    - name: ops                         # shown in the audit trail; default: the role
      role: admin                       # admin, console, or viewer (the default)
      token: replace-this-admin-token
    - name: town-console
      role: console
      token: replace-this-console-token
      links: [town]                     # limits a console to these links' talkgroups

#| login:                               # access tokens and XCAP documents; off without built_in or issuer
#|   listen: 0.0.0.0:8443               # default: on api.listen, under /login, /xcap and /.well-known
#|   tls:
#|     cert: tls/cert.pem
#|     key: tls/key.pem
#|     client_ca: tls/ca.pem            # then every handset needs a certificate too
#|   url: https://ptt.county.example.org:8443   # as clients reach it; default: the listener's address
#|   built_in: true                     # issue tokens here, against the users' passwords
#|   token_lifetime: 1h
#|   clients:                           # default: mcptt_client, redirected to loopback or mcptt://organization.org/cb
#|     - id: mcptt_client
#|       redirect_uris: [http://127.0.0.1/callback, org.example.ptt:/cb]   # a loopback address matches any port
#|   issuer: https://id.county.example.org      # take the tokens of this OpenID provider, and send clients there
#|   discovery_url: https://id.county.example.org/.well-known/openid-configuration
#|   jwks_url: https://id.county.example.org/keys   # default: what discovery gives
#|   audience: mcptt                    # default: not checked
#|   ca: tls/ca.pem                     # default: the system's authorities

history:                                # whichever limit comes first
  calls: 10000                          # past calls kept
  audit: 10000                          # entries of the audit trail kept
  max_age: 720h

#| store:                               # active and standby nodes, in place of the file in data_dir
#|   etcd: [https://192.0.2.31:2379, https://192.0.2.32:2379, https://192.0.2.33:2379]   # every member
#|   prefix: /crosspatch/               # nodes with the same prefix form one cluster
#|   username: crosspatch
#|   password: replace-this-password
#|   tls: {ca: tls/ca.pem, cert: tls/cert.pem, key: tls/key.pem, server_name: etcd.example.org}
#|   node: east                         # its name in the others' logs; default: the host name
#|   takeover: 2400ms                   # how long the active node may be silent

# From here on, the entries are examples, and the API cannot change them. It can add
# users, groups, radios and regroup mappings of its own, with the same keys.

users:
  - id: sip:alice@county.example.org    # the digest user name is the part before the @
    name: Alice
    password: replace-this-password     # without one, the user logs in only by token or through IMS
    radio_id: 7001                      # how radios see her; default: the link's radio_id
    # Everyone has private-call, receive-private-call, broadcast and conference-state. The others are
    # regroup, emergency, cancel-emergency (of others), remote-affiliation, force-answer and share-location.
    allow: [regroup, emergency]
    deny: [broadcast]
    priority: 5                         # the highest floor priority; 9 and above pre-empt
    plain_floor: false                  # leave alias and location out of Floor Taken, for clients that choke on them
    implicit_affiliations: [sip:fire@county.example.org]   # made at login
    aliases: [sip:commander@county.example.org]            # the functional aliases that she may activate
    max_clients: 0                      # here and below, 0 leaves only the server's own bound (docs/security.md)
    max_affiliations: 0
    max_calls: 0
    max_private_calls: 0
  - {id: sip:bob@county.example.org, name: Bob, password: replace-this-password}
  - {id: sip:chief@city.example.org, name: City chief, radio_id: 7101}   # a partner's user takes only these keys

groups:
  - id: sip:fire@county.example.org     # in our domain we control it; in a partner's we take part
    name: Fire dispatch
    type: prearranged                   # members are invited; or chat, which they join
    members: [sip:alice@county.example.org, "sip:*@city.example.org"]   # * is every user of a system
    receive_only: [sip:bob@county.example.org]   # members who never get the floor
    required: []                        # members whose answer the caller waits for
    talkgroups:                         # radios on these are members too. A talkgroup has one group
      - {link: town, id: 101}
      - {link: hill, id: 1}             # an analog link has only talkgroup 1
    broadcast: false                    # only a call's originator talks
    disabled: false
    ack_timeout: 5s                     # the wait for required members (TNG1)
    abandon_without_required: false
    talk_time: 30s                      # the longest hold of the floor (T2)
    emergency_timeout: 0s               # ends an emergency that nobody cancels (TNG2); 0s is never
    queueing: true                      # of floor requests
    queue_depth: 10
    max_participants: 0                 # 0 is no limit
    release:                            # when a call ends
      hang_time: 30s                    # of silence (T4); a chat group has none by default
      max_duration: 0s                  # TNG3; 0s is no limit
      keep_last_participant: false      # go on with one participant, as a chat group always does
      end_with_initiator: false
      min_affiliated: 0                 # end it when fewer members are affiliated
  - id: sip:incident@county.example.org
    preconfigured_only: true            # it has no calls, and lends its settings to regroups

links:
  # Every type of link has the keys down to jitter_buffer. docs/link-*.md explain the others.
  - name: town                          # in lower case. A radio's ID is sip:town-UNIT@DOMAIN
    type: dvm                           # dvm, issi, usrp or bsi; custom is for programs that embed Crosspatch
    radio_id: 7000                      # stands for MCPTT users who have none; default: 0xFFFFFC
    preconfigured_group: sip:incident@county.example.org   # for patches that no mapping names
    regroup: true                       # false keeps its talkgroups out of every regroup
    gain: {in: 0, out: 0}               # dB, from the radios and to them
    max_talk_time: 3m                   # bounds one transmission, in either direction
    jitter_buffer: 60ms
    address: 127.0.0.1:62031            # the FNE; required, like the next two
    peer_id: 9000200
    password: replace-this-password
    #| key: 000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f   # where the FNE encrypts
    identity: CROSSPATCH
    system_id: 0x001
    wacn: 0xBB800
    ping_interval: 5s
    #| rest: {url: "http://127.0.0.1:9990", password: replace-this-password, interval: 10s}   # polls affiliations

  - name: state
    type: issi
    address: 127.0.0.1:5070             # the peer RFSS; required, like the next three
    listen: 127.0.0.1:5071
    local_rfss: 02.ad5.bee07            # RFSS.system.WACN, in hexadecimal
    peer_rfss: 03.ad5.bee07
    home_talkgroups: [201]              # homed with us; default: none
    media_address: 127.0.0.1            # default: that of listen
    media_ports: 30000-30999            # default: any free port
    confirmed: false
    priority: 4                         # from 1 to 10, the highest
    hang_time: 30s
    heartbeat: 10s
    keepalive: 10s
    refresh: 1m
    timeout: 4s

  - name: hill
    type: usrp
    address: 127.0.0.1:32001            # required, like listen
    listen: 127.0.0.1:34001
    metadata: true                      # send the talker's ID and name
    keepalive: 15s                      # bsi has the keys from here down too
    keying: packets                     # or voice, the default of bsi
    voice_level: -40                    # dBFS
    pre_roll: 200ms
    hang_time: 500ms
    tail_trim: 0s
    lead_in: 0s
    echo_guard: 500ms
    dtmf:
      - {name: wildfire, start: "*41#", cancel: "*40#"}   # name: that of a regroup mapping

  - name: tunnel
    type: bsi
    address: udp://127.0.0.1:5064       # the box; required, like listen
    listen: 127.0.0.1:5062
    answer: false                       # true waits for the box to call
    resource: channel1                  # default: none
    username: crosspatch                # with password, for the box's challenge; default: none
    password: replace-this-password
    #| advertise: 203.0.113.5
    media_ports: 31000-31002            # default: any free port
    options: true                       # check the call with OPTIONS

partners:
  - domain: city.example.org
    address: tcp://127.0.0.1:5080       # requests from this host count as its own; with tls://, only its certificate does
    psi: {}                             # the keys and defaults of sip.psi, in its domain
    sources: []                         # more addresses or networks that it sends from
    media: []                           # where else its media may be sent
    probe_interval: 5s                  # between OPTIONS
    trusted: false                      # share the members of a temporary group's constituents with it
    max_priority: 8                     # its users' highest floor priority in our groups
    plain_floor: false                  # as for a user
  #| - domain: carrier.example.net
  #|   address: tls://mcptt.example.net:5061
  #|   tls:
  #|     ca: tls/ca.pem                 # default: the system's authorities
  #|     cert: tls/cert.pem             # default: that of sip.tls
  #|     key: tls/key.pem
  #|     server_name: mcptt.example.net # default: its domain

radios:                                 # a radio that is not listed is carried all the same
  - link: town
    id: 1001
    name: Engine 1
    mcptt_id: sip:engine1@county.example.org   # default: sip:town-1001@DOMAIN
    disabled: false                     # true bars it

regroup_mappings:                       # which regroup a console's patch stands for, in both directions
  - name: wildfire                      # its key in the API; default: the patch, or the supergroup
    link: ""                            # default: any link
    patch: Wildfire                     # matches a patch by name, in any case; with no supergroup, default: the name
    supergroup: 9001                    # or by its supergroup
    regroup: sip:wildfire@county.example.org               # the regroup's ID; default: made up
    preconfigured_group: sip:incident@county.example.org   # default: the link's
    groups: [sip:fire@county.example.org]                  # regrouped besides the patch's own talkgroups
