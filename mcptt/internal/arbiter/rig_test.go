package arbiter

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// rig drives one machine on a clock of its own, and checks its actions in short form:
//
//	2 Deny 1         Floor Deny with cause 1, to participant 2
//	2 Granted [7 3]  with these references in its Track Info
//	all-1 Taken u1   to all but participant 1
type rig struct {
	t       *testing.T
	m       Machine
	now     time.Time
	actions []Action // of the latest event
}

var testConfig = Config{TalkTime: 30 * time.Second, HangTime: 30 * time.Second, QueueDepth: 2}

func newRig(t *testing.T, m Machine, participants ...Participant) *rig {
	r := &rig{t: t, m: m, now: time.Unix(0, 0)}
	for _, p := range participants {
		r.join(p).want()
	}
	return r
}

// idleServer has started, with these participants.
func idleServer(t *testing.T, participants ...Participant) *rig {
	r := newRig(t, NewServer(testConfig), participants...)
	r.start(Standing{}).want("all Idle")
	return r
}

// takenServer has granted the floor to its first participant.
func takenServer(t *testing.T, participants ...Participant) *rig {
	r := idleServer(t, participants...)
	r.request(1).want(granted(1)...)
	return r
}

func plain(id ID) Participant { return Participant{ID: id, MaxPriority: mc.DefaultPriority} }
func queuing(id ID) Participant {
	return Participant{ID: id, MaxPriority: mc.DefaultPriority, Queueing: true}
}

func (p Participant) with(change func(*Participant)) Participant {
	change(&p)
	return p
}

func chief(p *Participant)       { p.MaxPriority = mc.PreemptivePriority }
func distressed(p *Participant)  { p.Urgency = mc.Emergency }
func imperilled(p *Participant)  { p.Urgency = mc.ImminentPeril }
func listener(p *Participant)    { p.ReceiveOnly = true }
func arbitrating(p *Participant) { p.Arbitrates = true }

func userOf(id ID) string { return fmt.Sprint("u", id) }

// granted is what entering 'G: Floor Taken' does.
func granted(id ID, before ...string) []string {
	return append(before, fmt.Sprint("permit ", id), fmt.Sprint(id, " Granted"), fmt.Sprint("all-", id, " Taken ", userOf(id)))
}

func track(references ...uint32) *floor.TrackInfo {
	return &floor.TrackInfo{Queueing: true, References: references}
}

func (r *rig) did(actions []Action) *rig {
	r.actions = actions
	return r
}

func (r *rig) join(p Participant) *rig          { return r.did(r.m.Join(r.now, p)) }
func (r *rig) leave(id ID) *rig                 { return r.did(r.m.Leave(r.now, id)) }
func (r *rig) start(from Standing) *rig         { return r.did(r.m.Start(r.now, from)) }
func (r *rig) speech(id ID) *rig                { return r.did(r.m.Speech(r.now, id)) }
func (r *rig) from(id ID, m floor.Message) *rig { return r.did(r.m.Receive(r.now, id, m)) }
func (r *rig) says(id ID, kind floor.Type) *rig { return r.from(id, floor.Message{Type: kind}) }
func (r *rig) release(id ID) *rig               { return r.says(id, floor.Release) }
func (r *rig) request(id ID) *rig               { return r.requestAt(id, 0) }

func (r *rig) requestAt(id ID, priority floor.Priority) *rig {
	return r.from(id, floor.Message{Type: floor.Request, UserID: userOf(id), Priority: floor.Some(priority)})
}

// wait runs each timer at its own time.
func (r *rig) wait(d time.Duration) *rig {
	var actions []Action
	end := r.now.Add(d)
	for due := r.m.Deadline(); !due.IsZero() && !due.After(end); due = r.m.Deadline() {
		actions = append(actions, r.m.Tick(due)...)
	}
	r.now = end
	return r.did(actions)
}

// talk sends speech once a second.
func (r *rig) talk(id ID, seconds int) *rig {
	var actions []Action
	for range seconds {
		actions = append(actions, r.speech(id).actions...)
		actions = append(actions, r.wait(time.Second).actions...)
	}
	return r.did(actions)
}

func (r *rig) want(want ...string) *rig {
	r.t.Helper()
	var got []string
	for _, a := range r.actions {
		got = append(got, short(a))
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("\n got %q\nwant %q", got, want)
	}
	return r
}

// message returns the first of its type that the latest event sent.
func (r *rig) message(kind floor.Type) floor.Message {
	r.t.Helper()
	for _, a := range r.actions {
		if send, ok := a.(Send); ok && send.Message.Type == kind {
			return send.Message
		} else if announce, ok := a.(Announce); ok && announce.Message.Type == kind {
			return announce.Message
		}
	}
	r.t.Fatalf("no %s was sent", kind)
	return floor.Message{}
}

func short(action Action) string {
	switch a := action.(type) {
	case Send:
		return fmt.Sprint(a.To, " ", shortMessage(a.Message))
	case Announce:
		return strings.TrimSuffix(fmt.Sprint("all-", a.Except), "-0") + " " + shortMessage(a.Message)
	case Permit:
		return fmt.Sprint("permit ", a.ID)
	case Mute:
		return fmt.Sprint("mute ", a.ID)
	default:
		return "inactive"
	}
}

func shortMessage(m floor.Message) string {
	text := strings.TrimPrefix(m.Type.String(), "Floor ")
	switch {
	case m.Cause.Set:
		text += fmt.Sprint(" ", m.Cause.Value)
	case m.Queue.Set:
		text = fmt.Sprint("Position ", m.Queue.Value.Position)
	case m.GrantedParty != "":
		text += " " + m.GrantedParty
	}
	if m.Track != nil {
		text += fmt.Sprint(" ", m.Track.References)
	}
	return text
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
