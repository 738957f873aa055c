package soak

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/node"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// site is a server and, as its partner, a gateway with three links. They alone last through the soak.
type site struct {
	server, gateway   *rig.System
	town, state, hill string // where the radio systems listen
	log               roundLog
}

func newSite(t *testing.T) *site {
	at := func(host netip.Addr, port uint16) string { return netip.AddrPortFrom(host, port).String() }
	s := &site{
		server: rig.NewSystem(t, "county.example.org"), gateway: rig.NewSystem(t, "radio.example.org"),
		town: at(rig.Host(), 62031), state: at(rig.Host(), 5070), hill: at(rig.Host(), 32001),
	}
	var users strings.Builder
	for _, name := range strings.Fields("chief medic officer driver trooper lookout caller callee lecturer student clerk0 clerk1 clerk2 clerk3") {
		fmt.Fprintf(&users, "  - {id: %q, password: %s, allow: [regroup, emergency]}\n", s.server.ID(name), rig.Password)
	}
	const members = `members: ["sip:*@county.example.org", "sip:*@radio.example.org"]`
	s.start(t, s.server, fmt.Sprintf(`
users:
%s
groups:
  - {id: sip:incident@county.example.org, preconfigured_only: true}
  - {id: sip:fire@county.example.org, %[2]s}
  - {id: sip:police@county.example.org, %[2]s}
  - {id: sip:office@county.example.org, %[2]s}
partners: [%s]`, &users, members, s.gateway.AsPartner("")))
	s.start(t, s.gateway, fmt.Sprintf(`
groups:
  - {id: sip:incident@radio.example.org, preconfigured_only: true}
  - {id: sip:fire@county.example.org, talkgroups: [{link: town, id: 101}]}
  - {id: sip:ems@radio.example.org, talkgroups: [{link: town, id: 102}], %[1]s}
  - {id: sip:police@county.example.org, talkgroups: [{link: town, id: 103}]}
  - {id: sip:roads@radio.example.org, talkgroups: [{link: town, id: 104}], %[1]s}
  - {id: sip:patrol@radio.example.org, talkgroups: [{link: state, id: 201}], %[1]s}
  - {id: sip:ridge@radio.example.org, talkgroups: [{link: hill, id: 1}], %[1]s}
links:
  - {name: town, type: dvm, address: %q, peer_id: 9000200, password: %s, ping_interval: 500ms, preconfigured_group: sip:incident@radio.example.org}
  - {name: state, type: issi, address: %q, listen: %q, local_rfss: 02.ad5.bee07, peer_rfss: 03.ad5.bee07, keepalive: 1s, refresh: 1s, hang_time: 2s}
  - {name: hill, type: usrp, address: %q, listen: %q, keepalive: 500ms, echo_guard: 100ms}
partners: [%s]`, members, s.town, rig.Password, s.state, at(s.gateway.Host, 5071), s.hill, at(s.gateway.Host, 34001), s.server.AsPartner("")))
	for _, system := range []*rig.System{s.server, s.gateway} {
		system.Await("/v1/partners", rig.Object{"state": "up"})
	}
	return s
}

// start differs from the rig's in keeping only one round's log, since the whole would be the largest thing on the heap.
func (s *site) start(t *testing.T, system *rig.System, yaml string) {
	config, err := configs.Load(system.ConfigFile(yaml + "\nhistory: {calls: 20, audit: 10}"))
	rig.Must(t, err)
	log := zerolog.New(&s.log).With().Timestamp().Str("system", system.Domain).Logger()
	system.Node, err = node.Start(t.Context(), config, log)
	rig.Must(t, err)
}

type roundLog struct {
	sync.Mutex
	text []byte
}

func (l *roundLog) Write(line []byte) (int, error) {
	l.Lock()
	defer l.Unlock()
	l.text = append(l.text, line...)
	return len(line), nil
}

// turn ends a round's log, and shows it if the round failed.
func (l *roundLog) turn(t *testing.T) {
	l.Lock()
	defer l.Unlock()
	if bytes.Contains(l.text, []byte(`"recovered"`)) {
		t.Error("a system recovered from a panic")
	}
	if t.Failed() {
		t.Logf("%s", l.text)
	}
	l.text = nil
}

// reach returns a way to a running system that lasts, with its phones and connections, only as long as t.
func reach(t *testing.T, s *rig.System) *rig.System {
	way := rig.NewSystem(t, s.Domain)
	way.Host = s.Host
	return way
}
