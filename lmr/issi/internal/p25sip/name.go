// Package p25sip reads and writes what the ISSI (TIA-102.BACA) adds to SIP:
// names, priority, warnings and message bodies.
package p25sip

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

const (
	domain        = "p25dr"
	groupPlan     = "TIA-P25-SG"
	groupCallName = "TIA-P25-Groupcall"
)

// The largest IDs that the ISSI carries.
const (
	MaxTalkgroup lmr.TalkgroupID = 1<<16 - 1
	MaxUnit      lmr.UnitID      = 1<<24 - 1
)

// System identifies a P25 system.
type System struct {
	WACN uint32 // 20 bits
	ID   uint16 // 12 bits
}

// RFSS identifies an RF subsystem.
type RFSS struct {
	System System
	ID     uint8
}

// ParseRFSS reads RR.SSS.WWWWW.
func ParseRFSS(s string) (RFSS, error) {
	if parts := strings.Split(s, "."); len(parts) == 3 {
		id, errID := strconv.ParseUint(parts[0], 16, 8)
		system, errSystem := strconv.ParseUint(parts[1], 16, 12)
		wacn, errWACN := strconv.ParseUint(parts[2], 16, 20)
		if errID == nil && errSystem == nil && errWACN == nil {
			return RFSS{System{uint32(wacn), uint16(system)}, uint8(id)}, nil
		}
	}
	return RFSS{}, fmt.Errorf("%q is not RFSS.system.WACN in hexadecimal, such as 02.ad5.bee07", s)
}

// ParseHost reads the host name of an RFSS.
func ParseHost(host string) (RFSS, error) {
	return ParseRFSS(strings.TrimSuffix(strings.ToLower(host), "."+domain))
}

func (r RFSS) String() string { return fmt.Sprintf("%02x.%03x.%05x", r.ID, r.System.ID, r.System.WACN) }

// Host is the name by which SIP knows the RFSS. No DNS resolves it.
func (r RFSS) Host() string { return r.String() + "." + domain }

// URI addresses the RFSS itself, as REGISTER and OPTIONS do.
func (r RFSS) URI() sip.Uri { return sip.Uri{Scheme: "sip", Host: r.Host()} }

// GroupCallRoute is the Route by which a serving RFSS calls this home.
func (r RFSS) GroupCallRoute() sip.Uri {
	return sip.Uri{Scheme: "sip", User: groupCallName, Host: r.Host(), UriParams: sip.HeaderParams{{K: "lr"}}}
}

// Group is a subscriber group ID: a talkgroup within its home's system.
type Group struct {
	System System
	ID     lmr.TalkgroupID
}

// ParseGroup reads the group from a URI. It reports false for anything else, such as a radio.
func ParseGroup(u sip.Uri) (Group, bool) {
	plan, _ := u.UriParams.Get("user")
	n, err := strconv.ParseUint(u.User, 16, 48)
	if err != nil || len(u.User) != 12 || !strings.EqualFold(plan, groupPlan) {
		return Group{}, false
	}
	return Group{System{uint32(n >> 28), uint16(n >> 16 & 0xfff)}, lmr.TalkgroupID(n & 0xffff)}, true
}

// URI names the group wherever it is.
func (g Group) URI() sip.Uri { return g.uri(domain) }

// At names the group at one RFSS.
func (g Group) At(r RFSS) sip.Uri { return g.uri(r.Host()) }

func (g Group) uri(host string) sip.Uri {
	return sip.Uri{
		Scheme: "sip", User: fmt.Sprintf("%05x%03x%04x", g.System.WACN, g.System.ID, g.ID), Host: host,
		UriParams: sip.HeaderParams{{K: "user", V: groupPlan}},
	}
}
