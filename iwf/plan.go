package iwf

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// LinkName names a link. It is part of the MCPTT ID of each of its radios.
type LinkName string

// Link is a radio link and how the gateway treats it.
type Link struct {
	Name LinkName
	Type string // for display
	// Radio is the link itself. Giving the same name another value restarts the link.
	Radio lmr.Link
	// RadioID stands for MCPTT users who have none.
	RadioID lmr.UnitID
	// PreconfiguredGroup configures the patches that no mapping names.
	PreconfiguredGroup mcptt.GroupID
	// NoRegroup keeps its talkgroups out of every regroup.
	NoRegroup bool
	// GainIn applies to speech from the radios, and GainOut to speech for them.
	GainIn, GainOut codec.Gain
	// MaxTalkTime bounds one transmission in either direction: 3 minutes if zero.
	MaxTalkTime time.Duration
	// JitterBuffer is how much speech is gathered before pacing starts, in
	// either direction: 60 ms if zero.
	JitterBuffer time.Duration
}

// Talkgroup is a talkgroup of one link.
type Talkgroup struct {
	Link LinkName        `json:"link"`
	ID   lmr.TalkgroupID `json:"id"`
}

func (t Talkgroup) String() string { return fmt.Sprintf("talkgroup %d of %s", t.ID, t.Link) }

// Radio is a radio of one link.
type Radio struct {
	Link LinkName
	ID   lmr.UnitID
}

// Plan is how the two sides correspond. The gateway keeps it: do not change it afterwards.
type Plan struct {
	// Routes gives each talkgroup its one group.
	Routes map[Talkgroup]Route
	// Users are the MCPTT users that have a radio ID or a name.
	Users map[mcptt.UserID]User
	// Identities are the radios whose MCPTT ID is not the default, sip:LINK-UNIT@DOMAIN.
	Identities map[Radio]mcptt.UserID
	// Barred radios are not carried.
	Barred   map[Radio]bool
	Mappings []Mapping
}

// Route makes a talkgroup a member of a group.
type Route struct {
	Group mcptt.GroupID
	// Type matters for a partner's group, since a chat group must be joined.
	Type mcptt.GroupType
}

// User is how an MCPTT user appears to radios.
type User struct {
	RadioID lmr.UnitID
	Name    string
}

// Mapping says which regroup a console's patch stands for, in both directions.
type Mapping struct {
	Link LinkName // empty for any
	// A patch matches by its name or by its supergroup. A console's command names it too.
	Patch      string
	Supergroup lmr.TalkgroupID

	Regroup            mcptt.GroupID // made up if empty
	PreconfiguredGroup mcptt.GroupID // the link's if empty
	// Groups are regrouped besides those of the patch's own talkgroups. A command
	// regroups these with the group of the channel that it came on.
	Groups []mcptt.GroupID
}

// directory is a plan with the look-ups that run the other way. It never changes.
type directory struct {
	Plan
	domain     mcptt.Domain
	links      map[LinkName]*link
	talkgroups map[mcptt.GroupID][]Talkgroup
	radios     map[mcptt.UserID]Radio
	users      map[lmr.UnitID]mcptt.UserID
}

func newDirectory(plan Plan, domain mcptt.Domain, links map[LinkName]*link) *directory {
	d := &directory{
		Plan: plan, domain: domain, links: links, talkgroups: map[mcptt.GroupID][]Talkgroup{},
		radios: map[mcptt.UserID]Radio{}, users: map[lmr.UnitID]mcptt.UserID{},
	}
	for talkgroup, route := range plan.Routes {
		d.talkgroups[route.Group] = append(d.talkgroups[route.Group], talkgroup)
	}
	for radio, id := range plan.Identities {
		d.radios[id] = radio
	}
	for id, user := range plan.Users {
		if user.RadioID != 0 {
			d.users[user.RadioID] = id
		}
	}
	return d
}

// talkgroupUser is the MCPTT ID under which a talkgroup is a member.
func (d *directory) talkgroupUser(t Talkgroup) mcptt.UserID {
	return mcptt.UserID(fmt.Sprintf("sip:%s-tg%d@%s", t.Link, t.ID, d.domain))
}

func (d *directory) radioUser(r Radio) mcptt.UserID {
	if id, ok := d.Identities[r]; ok {
		return id
	}
	return mcptt.UserID(fmt.Sprintf("sip:%s-%d@%s", r.Link, r.ID, d.domain))
}

// radioOf is the inverse of radioUser.
func (d *directory) radioOf(id mcptt.UserID) (Radio, bool) {
	radio, ok := d.radios[id]
	if name, dash := id.Name(), strings.LastIndexByte(id.Name(), '-'); !ok && dash > 0 {
		unit, _ := strconv.ParseUint(name[dash+1:], 10, 24)
		radio = Radio{LinkName(name[:dash]), lmr.UnitID(unit)}
	}
	return radio, radio.ID != 0 && d.links[radio.Link] != nil && d.radioUser(radio) == id
}

// talkgroupOf is the inverse of talkgroupUser.
func (d *directory) talkgroupOf(id mcptt.UserID) (Talkgroup, bool) {
	name := id.Name()
	mark := strings.LastIndex(name, "-tg")
	if mark < 0 {
		return Talkgroup{}, false
	}
	number, _ := strconv.ParseUint(name[mark+len("-tg"):], 10, 32)
	t := Talkgroup{LinkName(name[:mark]), lmr.TalkgroupID(number)}
	return t, d.links[t.Link] != nil && d.talkgroupUser(t) == id
}

// unitOf returns a talker's number, if it is a radio of this link. One that gave none has zero.
func (d *directory) unitOf(l *link, talker mcptt.UserID) (lmr.UnitID, bool) {
	if radio, ok := d.radioOf(talker); ok {
		return radio.ID, radio.Link == l.name
	}
	t, ok := d.talkgroupOf(talker)
	return 0, ok && t.Link == l.name
}

// sourceOn returns how a talker appears on a link. A radio of another link
// keeps its number, since radio systems that are joined share a numbering plan.
func (d *directory) sourceOn(l *link, talker mcptt.UserID) (unit lmr.UnitID, alias string) {
	user := d.Users[talker]
	if unit, alias = user.RadioID, user.Name; alias == "" {
		alias = talker.Name()
	}
	if radio, ok := d.radioOf(talker); ok {
		unit = radio.ID
	}
	if unit == 0 {
		unit = l.settings().RadioID
	}
	return unit, alias
}
