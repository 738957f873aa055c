package configs

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
)

const (
	maxUnit         = 1<<24 - 1
	maxP25Talkgroup = 1<<16 - 1
	// fixedNetwork is the unit ID by which P25 knows its own infrastructure.
	fixedNetwork    UnitID = 0xFFFFFC
	maxGain                = 40
	maxJitterBuffer        = Duration(2 * time.Second)
)

var linkNamePattern = regexp.MustCompile(`^[a-z0-9][a-z0-9_.-]{0,39}$`)

func (c *Config) settleLinks(r report) {
	names, logins := firsts[LinkName]{}, firsts[string]{}
	for i := range c.Links {
		l, at := &c.Links[i], r.item(i)
		if at.at("name").given(l.Name != "") && names.note(at.at("name"), l.Name) {
			at.at("name").require(linkNamePattern.MatchString(string(l.Name)),
				"%.60q is part of its radios' MCPTT IDs, so it must be up to 40 lower-case letters, digits, dots, dashes and underscores", l.Name)
		}
		l.settle(at)
		if l.Type == DVM && l.PeerID != 0 {
			logins.note(at.at("peer_id"), fmt.Sprintf("peer %d of %s", l.PeerID, l.peer()))
		}
	}
}

// settle leaves the ranges of a protocol's own settings to its link.
func (l *Link) settle(r report) {
	l.RadioID = cmp.Or(l.RadioID, fixedNetwork)
	l.Regroup = cmp.Or(l.Regroup, new(true))
	unit(r.at("radio_id"), l.RadioID)
	r.at("gain").require(math.Abs(l.Gain.In) <= maxGain && math.Abs(l.Gain.Out) <= maxGain, "in and out are in dB, from -%d to %[1]d", maxGain)
	r.at("jitter_buffer").require(l.JitterBuffer <= maxJitterBuffer, "%v is above %v", l.JitterBuffer, maxJitterBuffer)
	if !r.at("type").given(l.Type != "") || !oneOf(r.at("type"), l.Type, linkTypes...) {
		return
	}
	for _, key := range keysOf(reflect.TypeFor[Link]()) {
		r.at(key.name).require(key.suits(l.Type) || reflect.ValueOf(l).Elem().FieldByIndex(key.field.Index).IsZero(), "%s", key.misplaced(l.Type))
	}
	if l.Type == Custom {
		return
	}
	readAddress := sipAddress
	if l.Type == DVM || l.Type == USRP {
		readAddress = hostPort
	}
	if address, ok := readAddress(r.at("address"), l.Address); ok {
		r.at("address").require(address.Host != "" && address.Port != 0, "it needs a host, and a port other than 0")
	}
	switch l.Type {
	case DVM:
		l.checkDVM(r)
	case ISSI:
		sipAddress(r.at("listen"), l.Listen)
		r.at("local_rfss").given(l.LocalRFSS != "")
		r.at("peer_rfss").given(l.PeerRFSS != "")
	default:
		hostPort(r.at("listen"), l.Listen)
	}
}

func (l *Link) checkDVM(r report) {
	r.at("peer_id").given(l.PeerID != 0)
	r.at("password").given(l.Password != "")
	key, err := hex.DecodeString(string(l.Key))
	r.at("key").require(l.Key == "" || err == nil && len(key) == 32, "it must be 64 hexadecimal digits")
	if rest := r.at("rest"); l.REST != (REST{}) && rest.at("url").given(l.REST.URL != "") {
		webAddress(rest.at("url"), l.REST.URL)
		rest.at("password").given(l.REST.Password != "")
	}
}

// peer is the same for two links whose talkgroups are the same talkgroups.
func (l *Link) peer() string {
	address, err := sipx.ParseAddress(l.Address)
	if err != nil {
		return "link " + string(l.Name)
	}
	if ip := ipOf(address.Host); ip.IsValid() {
		address.Host = ip.String()
	}
	return strings.TrimSpace(fmt.Sprintf("%s:%d %s", strings.ToLower(address.Host), address.Port, l.Resource))
}

// link returns the link that a key names, or nil.
func (c *Config) link(r report, name LinkName) *Link {
	if i := slices.IndexFunc(c.Links, func(l Link) bool { return l.Name == name }); i >= 0 {
		return &c.Links[i]
	}
	if r.given(name != "") {
		r.fail("there is no link named %.60q", name)
	}
	return nil
}

func unit(r report, id UnitID) {
	r.require(id <= maxUnit, "%d is above %d, the highest radio ID", id, maxUnit)
}

func (l *Link) checkTalkgroup(r report, id TalkgroupID) {
	switch {
	case l.Type.analog():
		r.require(id == 1, "%s is an analog link, whose one channel is talkgroup 1, not %d", l.Name, id)
	case l.Type == Custom:
		r.given(id != 0)
	default:
		r.require(id >= 1 && id <= maxP25Talkgroup, "%d is not a P25 talkgroup, from 1 to %d", id, maxP25Talkgroup)
	}
}
