package rig

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// Layout is how the work is divided between processes.
type Layout string

// The layouts.
const (
	AllInOne Layout = "all in one"
	// Split has a server-only system for the phones and a gateway-only one for the radios.
	Split Layout = "split"
)

// World is the usual cast. Alice (radio ID 7001, may regroup and declare an
// emergency), bob, carol and dave are members of every group. The DVM link is called town.
//
//	group   talkgroup  home when split
//	fire    101        server
//	ems     102        gateway
//	police  103        server
//	roads   104        gateway
//	office  none       server
//
// Each system has a preconfigured group called incident.
type World struct {
	Layout          Layout
	Server, Gateway *System // the same, unless split
	Town            *Town

	Fire, EMS, Police, Roads, Office string
}

// Setup adds YAML keys, written as inside braces, to the usual entries.
type Setup struct {
	Users   map[string]string // by name; replaces alice's permissions
	Groups  map[string]string // by name, incident too
	Link    string
	Partner string
	// SIP is a line to add under that key, and More and MoreGateway are top-level YAML, on each system.
	SIP, More, MoreGateway string
}

// InBothLayouts runs a parallel test in each layout.
func InBothLayouts(t *testing.T, setup Setup, test func(t *testing.T, w *World)) {
	t.Parallel()
	for _, layout := range []Layout{AllInOne, Split} {
		t.Run(string(layout), func(t *testing.T) {
			t.Parallel()
			test(t, NewWorld(t, layout, setup))
		})
	}
}

// NewWorld returns once the link is up and the talkgroups are affiliated.
func NewWorld(t testing.TB, layout Layout, setup Setup) *World {
	t.Helper()
	w := &World{Layout: layout, Town: NewTown(t), Server: NewSystem(t, "county.example.org")}
	if w.Gateway = w.Server; layout == Split {
		w.Gateway = NewSystem(t, "radio.example.org")
	}
	w.Server.SIP, w.Gateway.SIP = setup.SIP, setup.SIP
	w.Fire, w.Police, w.Office = w.Server.ID("fire"), w.Server.ID("police"), w.Server.ID("office")
	w.EMS, w.Roads = w.Gateway.ID("ems"), w.Gateway.ID("roads")
	for _, s := range w.Systems() {
		s.Start(w.yaml(s, setup))
	}
	w.AwaitReady()
	return w
}

// AwaitReady waits for the link and the partners, as after a restart.
func (w *World) AwaitReady() {
	w.Server.t.Helper()
	w.Gateway.Await("/v1/links", Object{"name": "town", "state": "up"})
	if w.Layout == Split {
		for _, s := range w.Systems() {
			s.Await("/v1/partners", Object{"state": "up"})
		}
		for _, group := range []string{w.Fire, w.Police} {
			w.Gateway.Await("/v1/affiliations", Object{"group": group, "kind": "talkgroup", "state": "affiliated"})
		}
	}
}

// Systems returns each system once.
func (w *World) Systems() []*System { return slices.Compact([]*System{w.Server, w.Gateway}) }

// Home returns the system that controls a group.
func (w *World) Home(group string) *System {
	if strings.HasSuffix(group, "@"+w.Server.Domain) {
		return w.Server
	}
	return w.Gateway
}

// Radio returns the MCPTT ID of a radio of the town.
func (w *World) Radio(unit lmr.UnitID) string { return w.Gateway.ID(fmt.Sprintf("town-%d", unit)) }

// Alice returns the radio ID under which radios hear her. A gateway-only system does not know hers.
func (w *World) Alice() lmr.UnitID {
	if w.Layout == Split {
		return GatewayRadio
	}
	return 7001
}

func (w *World) yaml(s *System, setup Setup) string {
	var b strings.Builder
	if s == w.Server {
		b.WriteString("users:\n")
		for _, name := range []string{"alice", "bob", "carol", "dave"} {
			base, keys := fmt.Sprintf("id: %q, password: %s", s.ID(name), Password), setup.Users[name]
			if name == "alice" {
				if base += ", radio_id: 7001"; keys == "" {
					keys = "allow: [regroup, emergency]"
				}
			}
			fmt.Fprintf(&b, "  - %s\n", entry(base, keys))
		}
	}
	fmt.Fprintf(&b, "groups:\n  - %s\n", entry(fmt.Sprintf("id: %q, preconfigured_only: true", s.ID("incident")), setup.Groups["incident"]))
	for i, group := range []string{w.Fire, w.EMS, w.Police, w.Roads, w.Office} {
		w.writeGroup(&b, s, group, lmr.TalkgroupID(101+i), setup)
	}
	if s == w.Gateway {
		fmt.Fprintf(&b, "links:\n  - %s\n%s\n", w.Town.AsLink("town", strings.Trim(fmt.Sprintf("preconfigured_group: %q, %s", s.ID("incident"), setup.Link), ", ")), setup.MoreGateway)
	}
	for _, other := range w.Systems() {
		if other != s {
			fmt.Fprintf(&b, "partners:\n  - %s\n", other.AsPartner(setup.Partner))
		}
	}
	return b.String() + setup.More
}

func (w *World) writeGroup(b *strings.Builder, s *System, group string, talkgroup lmr.TalkgroupID, setup Setup) {
	name, _, _ := strings.Cut(strings.TrimPrefix(group, "sip:"), "@")
	base, keys := fmt.Sprintf("id: %q", group), setup.Groups[name]
	carried := s == w.Gateway && group != w.Office
	if carried {
		base += fmt.Sprintf(", talkgroups: [{link: town, id: %d}]", talkgroup)
	}
	switch {
	case w.Home(group) != s && !carried:
		return
	case w.Home(group) != s && strings.Contains(keys, "type: chat"):
		keys = "type: chat"
	case w.Home(group) != s:
		keys = ""
	case !strings.Contains(keys, "members:") && w.Layout == Split:
		base += fmt.Sprintf(", members: [%q, %q]", w.Server.ID("*"), w.Gateway.ID("*"))
	case !strings.Contains(keys, "members:"):
		base += fmt.Sprintf(", members: [%q]", w.Server.ID("*"))
	}
	fmt.Fprintf(b, "  - %s\n", entry(base, keys))
}

// Regroup forms a regroup of the system by REST, with its preconfigured group incident, and returns its ID.
func (s *System) Regroup(name string, groups ...string) string {
	s.t.Helper()
	s.Expect(http.StatusCreated, http.MethodPost, "/v1/regroups", Object{"id": s.ID(name), "preconfigured_group": s.ID("incident"), "groups": groups})
	return s.ID(name)
}

// Cancel removes a regroup by REST.
func (s *System) Cancel(id string) {
	s.t.Helper()
	s.Expect(http.StatusNoContent, http.MethodDelete, "/v1/regroups/"+url.PathEscape(id), nil)
}
