package core

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

// phone is a client. Its own requests reach its system at once, except for INVITE.
type phone struct {
	w      *world
	system *system
	key    ClientKey
	name   string

	mu       sync.Mutex
	boots    int
	declines bool
	ringTime time.Duration
	regroups map[mc.GroupID]Notice
	notices  int
	warnings []Declaration
	lines    []*line
}

// newPhone registers a further client of a user, and affiliates it.
func (s *system) newPhone(user string, groups ...mc.GroupID) *phone {
	w := s.w
	w.mu.Lock()
	name := fmt.Sprintf("%s%d@%s", user, len(w.phones), s.domain)
	ph := &phone{w: w, system: s, name: name, key: ClientKey{uid(user, s.domain), mc.ClientID(name)}, regroups: map[mc.GroupID]Notice{}}
	w.phones = append(w.phones, ph)
	w.mu.Unlock()
	w.must(ph.register(time.Hour))
	w.must(ph.affiliate(groups...))
	w.pass(100 * time.Millisecond)
	return ph
}

func (w *world) phone(name string) *phone {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.phones[slices.IndexFunc(w.phones, func(ph *phone) bool { return ph.name == name })]
}

func (ph *phone) locked(f func()) {
	ph.mu.Lock()
	defer ph.mu.Unlock()
	f()
}

func (ph *phone) register(expires time.Duration) error {
	contact := Contact{PublicID: string(ph.key.User), URI: ph.name}
	ph.locked(func() { contact.CallID = fmt.Sprint(ph.boots) })
	return ph.system.core().Register(Binding{ClientKey: ph.key, Contact: contact, Expires: time.Now().Add(expires)})
}

// reboot forgets everything, and registers again.
func (ph *phone) reboot() error {
	for _, l := range ph.calls() {
		l.hangUp()
	}
	ph.locked(func() {
		ph.boots++
		clear(ph.regroups)
	})
	return ph.register(time.Hour)
}

func (ph *phone) affiliate(groups ...mc.GroupID) error {
	return ph.system.core().Affiliate(ph.key, "", groups)
}

func (ph *phone) declare(d Declaration) error { return ph.system.core().Declare(ph.w.ctx, ph.key, d) }

func (ph *phone) notified(n Notice) (err error) {
	ph.locked(func() {
		ph.notices++
		switch _, known := ph.regroups[n.ID]; {
		case !n.Remove:
			ph.regroups[n.ID] = n
		case known:
			delete(ph.regroups, n.ID)
		default:
			err = mc.FromWire(404, 0, "")
		}
	})
	return err
}

func (ph *phone) warned(d Declaration) { ph.locked(func() { ph.warnings = append(ph.warnings, d) }) }

func (ph *phone) knows() (ids []mc.GroupID) {
	ph.locked(func() { ids = slices.Sorted(maps.Keys(ph.regroups)) })
	return ids
}

func (ph *phone) calls() (live []*line) {
	ph.locked(func() {
		ph.lines = slices.DeleteFunc(ph.lines, func(l *line) bool { return l.ctx.Err() != nil })
		live = slices.Clone(ph.lines)
	})
	return live
}

// talksIn returns the groups of its calls.
func (ph *phone) talksIn() (groups []mc.GroupID) {
	for _, l := range ph.calls() {
		groups = append(groups, l.state().group)
	}
	slices.Sort(groups)
	return groups
}

var phoneTerms = FloorTerms{Enabled: true, Queueing: true, Priority: mc.DefaultPriority}

func (ph *phone) newLine(inv Invitation) *line {
	l := &line{dialog: dialog{w: ph.w, link: link{ph.name, string(ph.system.domain)}, alive: ph.w.ctx}}
	l.line, l.heard.callState = l, callState{inv.Group, inv.Urgency}
	l.ctx, l.hangUp = context.WithCancel(ph.w.ctx)
	return l
}

func (ph *phone) invited(inv Invitation) (*dialog, Answer, error) {
	var declines bool
	var ringTime time.Duration
	ph.locked(func() { declines, ringTime = ph.declines, ph.ringTime })
	l := ph.newLine(inv)
	if sleep(ph.w.ctx, ringTime); declines {
		l.hangUp()
		return &l.dialog, Answer{}, &mc.Refusal{Reason: mc.Declined}
	}
	ph.locked(func() { ph.lines = append(ph.lines, l) })
	return &l.dialog, Answer{Floor: phoneTerms}, nil
}

func (ph *phone) dial(ctx context.Context, inv Invitation) (*line, Answer, error) {
	implicit := inv.Floor.Implicit
	inv.Floor, inv.From = phoneTerms, Participating
	inv.Floor.Implicit = implicit
	l := ph.newLine(inv)
	answer, err := l.invite(ctx, inv, func(ctx context.Context) (*dialog, Answer, error) {
		p := ph.system.core()
		leg, answer, err := p.Dial(ctx, ph.key, inv)
		return p.dialogOf(leg, Address{}), answer, err
	})
	if err != nil {
		l.hangUp()
		return nil, answer, err
	}
	l.updated(Declaration{Group: answer.Group, Urgency: answer.Urgency})
	ph.locked(func() { ph.lines = append(ph.lines, l) })
	return l, answer, nil
}

// call dials a group, and waits for the others to join.
func (ph *phone) call(g mc.GroupID) *line {
	ph.w.t.Helper()
	l, _, err := ph.dial(ph.w.ctx, Invitation{Group: g})
	ph.w.must(err)
	ph.w.pass(100 * time.Millisecond)
	return l
}

// line is a phone's end of a call.
type line struct {
	dialog
	hangUp context.CancelFunc

	mu    sync.Mutex
	heard lineState
}

type lineState struct {
	callState
	floor  floor.Message // the latest
	frames int
}

func (l *line) state() lineState {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.heard
}

func (l *line) updated(d Declaration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard.callState = callState{cmp.Or(d.Group, l.heard.group), d.applyTo(l.heard.urgency)}
}

func (l *line) Floor(m floor.Message) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard.floor = m
}

func (l *line) Frame(codec.Frame) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard.frames++
}

func (l *line) send(t floor.Type) { l.dialog.Floor(floor.Message{Type: t}) }

// press sends a floor message, and returns the latest that has come back soon after.
func (l *line) press(t floor.Type) floor.Message {
	l.send(t)
	l.w.pass(100 * time.Millisecond)
	return l.state().floor
}

func (l *line) speak(frames int) {
	for range frames {
		l.dialog.Frame(codec.Frame{Codec: codec.PCMU, Data: make([]byte, 160)})
		time.Sleep(codec.FrameTime)
	}
}

// radios is a process's [Gateway]. Its talkgroups answer every call.
type radios struct{ *process }

func (r radios) Serves(user mc.UserID) bool {
	return user.Domain() == r.Domain && strings.HasPrefix(user.Name(), "radio")
}

func (radios) Admit(Regroup) error { return nil }

func (radios) Declare(context.Context, Address, Declaration) error { return nil }

func (r radios) Invite(_ context.Context, _ Address, _ Invitation, leg *Leg) (Answer, error) {
	leg.Stream().ConnectLocal(voice.Local{Sink: &line{}, Codec: codec.PCMU})
	return Answer{Floor: phoneTerms}, nil
}
