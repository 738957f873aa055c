package rig

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

// Password is every user's.
const Password = "secret"

// Phone is an MCPTT client whose helpers fail the test instead of returning errors.
type Phone struct {
	*client.Client
	t testing.TB
}

// Phone registers a client of one of the system's users, on UDP unless adjusted.
func (s *System) Phone(name string, adjust ...func(*client.Config)) *Phone {
	s.t.Helper()
	config := client.Config{Server: s.Address("udp"), User: s.ID(name), Password: Password, Backlog: 4096}
	for _, f := range adjust {
		f(&config)
	}
	c, err := client.Dial(Context(s.t), config)
	if err != nil {
		s.t.Fatalf("registering %s: %v", name, err)
	}
	s.t.Cleanup(func() { _ = c.Close() })
	return &Phone{c, s.t}
}

// Join affiliates the phone to exactly these groups.
func (p *Phone) Join(groups ...string) *Phone {
	p.t.Helper()
	got, err := p.Affiliate(Context(p.t), groups...)
	if err != nil || !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(groups))) {
		p.t.Fatalf("%s is affiliated to %v (%v), want %v", p.User(), got, err, groups)
	}
	return p
}

// Call starts or joins a group's call.
func (p *Phone) Call(group string, options ...client.CallOptions) *client.Call {
	p.t.Helper()
	call, err := p.CallGroup(Context(p.t), group, append(options, client.CallOptions{})[0])
	if err != nil {
		p.t.Fatalf("%s calling %s: %v", p.User(), group, err)
	}
	return call
}

// Answered waits until the phone has answered a call of the group, or with "" a private call.
func (p *Phone) Answered(group string) *client.Call {
	p.t.Helper()
	return Next(p, func(e client.CallStarted) bool { return e.Info.Incoming && e.Info.Group == group }).Call
}

// Say takes the floor, speaks a clip and releases the floor.
func (p *Phone) Say(call *client.Call, clip speech.Clip) {
	p.t.Helper()
	if err := call.Talk(Context(p.t), clip.Samples(), speech.Rate); err != nil {
		p.t.Fatalf("%s talking: %v", p.User(), err)
	}
}

// Hears checks that the next speech that the phone hears is all of this clip, from this talker.
func (p *Phone) Hears(talker string, clip speech.Clip) client.Burst {
	p.t.Helper()
	burst := Next(p, func(b client.Burst) bool { return len(b.Frames) > 0 })
	if burst.User != talker {
		p.t.Fatalf("%s heard %q, want %q", p.User(), burst.User, talker)
	}
	CheckSpeech(p.t, p.User(), burst.Frames, clip)
	return burst
}

// Told waits for the notice of a regroup's creation.
func (p *Phone) Told(regroup string) client.RegroupNotice {
	p.t.Helper()
	return Next(p, func(n client.RegroupNotice) bool { return n.ID == regroup && !n.Removed })
}

// ToldOfRemoval waits for the notice of a regroup's removal.
func (p *Phone) ToldOfRemoval(regroup string) {
	p.t.Helper()
	Next(p, func(n client.RegroupNotice) bool { return n.ID == regroup && n.Removed })
}

// Next waits for the phone's oldest event of a type that meets the conditions.
func Next[E client.Event](p *Phone, conditions ...func(E) bool) E {
	p.t.Helper()
	event, err := client.Next(Context(p.t), p.Client, conditions...)
	if err != nil {
		p.t.Fatalf("%s waiting for %T: %v", p.User(), event, err)
	}
	return event
}

// None checks that no such event has come so far. Call it after something that would have followed it.
func None[E client.Event](p *Phone, conditions ...func(E) bool) {
	p.t.Helper()
	ended, cancel := context.WithCancel(p.t.Context())
	cancel()
	if event, err := client.Next(ended, p.Client, conditions...); err == nil {
		p.t.Fatalf("%s had an unwanted %T: %.300v", p.User(), event, event)
	}
}

// Ends waits for a call to end.
func Ends(t testing.TB, call *client.Call) {
	t.Helper()
	select {
	case <-call.Done():
	case <-Context(t).Done():
		t.Fatalf("the call of %s did not end", call.Info().Group)
	}
}

// Refused checks that err is a SIP refusal with this status and warning code.
func Refused(t testing.TB, err error, status, code int) client.Refusal {
	t.Helper()
	refusal, ok := errors.AsType[*client.Refusal](err)
	if !ok || refusal.Status != status || refusal.Warning.Code != code {
		t.Fatalf("got %v, want %d with warning %d", err, status, code)
	}
	return *refusal
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
