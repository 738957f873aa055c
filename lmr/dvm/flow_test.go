package dvm

import (
	"bytes"
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/vectors"
)

// flow is a link and the simulator, over loopback sockets.
type flow struct {
	*recorder
	t    *testing.T
	ctx  context.Context
	sim  *dvmsim.Network
	link *Link
}

func startSim(t *testing.T, cfg dvmsim.Config) *dvmsim.Network {
	t.Helper()
	cfg.Password = "secret"
	sim, err := dvmsim.Start(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(sim.Close)
	return sim
}

func startFlow(t *testing.T, network dvmsim.Config, options ...func(*flow, *Config)) *flow {
	t.Helper()
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	f := &flow{recorder: &recorder{}, t: t, ctx: ctx, sim: startSim(t, network)}
	cfg := Config{Address: f.sim.Address(), PeerID: ourID, Password: "secret", Key: network.Key, PingInterval: 250 * time.Millisecond}
	for _, option := range options {
		option(f, &cfg)
	}
	var err error
	f.link, err = New(cfg, zerolog.Nop())
	f.check(err)
	run(t, f.link, f.recorder)
	return f
}

func (f *flow) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *flow) until(what string, done func() bool) {
	f.t.Helper()
	for poll := time.Tick(5 * time.Millisecond); !done(); <-poll {
		if f.ctx.Err() != nil {
			f.t.Fatalf("waiting for %s: the link is %+v", what, f.link.Status())
		}
	}
}

func (f *flow) up() { f.t.Helper(); f.check(f.sim.WaitLogin(f.ctx, ourID)) }

// ended waits until the handler has had count transmissions, all closed.
func (f *flow) ended(count int) []received {
	f.t.Helper()
	f.until("transmissions to end", func() bool {
		return len(f.heard()) >= count && !slices.ContainsFunc(f.heard(), func(r received) bool { return !r.Closed })
	})
	return f.heard()
}

func untilLast[E lmr.Event](f *flow, want E) {
	f.t.Helper()
	f.until(reflect.TypeOf(want).Name(), func() bool {
		events := eventsOf[E](f.recorder)
		return len(events) > 0 && reflect.DeepEqual(events[len(events)-1], want)
	})
}

func (f *flow) say(t lmr.Transmission, frames int) {
	f.t.Helper()
	s, err := f.link.Transmit(f.ctx, t)
	f.check(err)
	f.check(speak(s, frames))
	f.check(s.Close())
}

func (f *flow) recording(h *dvmsim.Heard, err error) (got received) {
	f.t.Helper()
	f.check(err)
	r, err := h.Wait(f.ctx)
	f.check(err)
	equal(f.t, "arrival times", len(r.Arrivals), len(r.Frames))
	for _, frame := range r.Frames {
		got.Frames = append(got.Frames, frame.Data)
	}
	return received{h.Transmission, got.Frames, r.Terminated}
}

func spoken(ldus ...int) (frames []codec.Frame) {
	for _, data := range framesOf(ldus...) {
		frames = append(frames, codec.Frame{Codec: codec.IMBE, Data: data})
	}
	return frames
}

func TestFlowVoiceOnAnEncryptedLink(t *testing.T) {
	f := startFlow(t, dvmsim.Config{Key: bytes.Repeat([]byte{7}, 32)})
	f.up()
	emergency, private := lmr.Transmission{Source: 1001, Talkgroup: 101, Emergency: true}, lmr.Transmission{Source: 1001, Target: 7001}
	f.check(f.sim.Talk(f.ctx, emergency, spoken(0, 1)))
	f.check(f.sim.Talk(f.ctx, radioOn101, spoken(0, 1), dvmsim.Encrypted, dvmsim.NoHeader))
	f.check(f.sim.Talk(f.ctx, private, spoken(0)))
	equal(t, "from the radios", f.ended(2), []received{{emergency, framesOf(0, 1), true}, {private, framesOf(0), true}})
	untilLast(f, lmr.Skipped{Transmission: radioOn101, Reason: "encrypted"})

	emergency.Source, private.Source, private.Target = 7001, 7001, 1001
	f.say(emergency, 17)
	equal(t, "to the talkgroup", f.recording(f.sim.Next(f.ctx, 101)), received{emergency, append(framesOf(0, 1)[:17], vectors.Hex(t, silence)), true})
	f.say(private, 9)
	equal(t, "to a radio", f.recording(f.sim.NextPrivate(f.ctx, 1001)), received{private, framesOf(0), true})
}

func TestFlowWrongPassword(t *testing.T) {
	f := startFlow(t, dvmsim.Config{}, func(_ *flow, c *Config) { c.Password = "wrong" })
	f.until("the refusal", func() bool { return strings.Contains(f.link.Status().Detail, "wrong password") })
	equal(t, "events", eventsOf[lmr.StateChanged](f.recorder), nil)
}

func TestFlowFadeThenAnswer(t *testing.T) {
	f := startFlow(t, dvmsim.Config{})
	f.up()
	f.check(f.sim.Talk(f.ctx, radioOn101, spoken(0, 1), dvmsim.NoTerminator, dvmsim.NoHeader))
	equal(t, "heard", f.ended(1), []received{{radioOn101, framesOf(0, 1), true}})
	f.say(phoneOn101, 9)
	equal(t, "the answer", f.recording(f.sim.Next(f.ctx, 101)), received{phoneOn101, framesOf(0), true})
}

func TestFlowCollisions(t *testing.T) {
	f := startFlow(t, dvmsim.Config{})
	f.up()
	s, err := f.link.Transmit(f.ctx, phoneOn101)
	f.check(err)
	outcome := make(chan error, 1)
	go func() { outcome <- speak(s, 3000) }()
	ours, err := f.sim.Next(f.ctx, 101)
	wantError(t, "a polite radio", f.sim.Talk(f.ctx, radioOn101, spoken(0)), lmr.ErrBusy)
	f.check(f.sim.Talk(f.ctx, radioOn101, spoken(5), dvmsim.IgnoreBusy, dvmsim.NoTerminator))
	f.check(f.sim.Talk(f.ctx, radioOn101, spoken(0, 1), dvmsim.Preempt))
	wantError(t, "Write", <-outcome, lmr.ErrPreempted)
	f.check(s.Close())
	equal(t, "heard", f.ended(1), []received{{radioOn101, framesOf(0, 1), true}})
	equal(t, "terminated", f.recording(ours, err).Closed, false)
}

func TestFlowListsAndGating(t *testing.T) {
	f := startFlow(t, dvmsim.Config{
		Talkgroups: []lmr.TalkgroupID{101}, Gated: []lmr.TalkgroupID{103, 104, 105}, Inactive: []lmr.TalkgroupID{199}, Barred: []lmr.UnitID{6666},
	})
	f.link.Carry([]lmr.TalkgroupID{101, 103, 104})
	untilLast(f, lmr.Patches{}) // the registry follows the lists
	for _, refused := range []lmr.Transmission{{Talkgroup: 199}, {Source: 6666, Talkgroup: 101}} {
		_, err := f.link.Transmit(f.ctx, refused)
		wantError(t, "Transmit", err, lmr.ErrDenied)
	}
	for _, tg := range []lmr.TalkgroupID{105, 103, 104} {
		f.say(lmr.Transmission{Talkgroup: tg}, 9)
	}
	for _, tg := range []lmr.TalkgroupID{103, 104} {
		equal(t, "frames", f.recording(f.sim.Next(f.ctx, tg)).Frames, framesOf(0))
	}
	equal(t, "calls where we are not affiliated", f.sim.Unread(105), 0)
	if err := f.sim.Regroup(dvmsim.Motorola, 900, 101, 102); err == nil || !strings.Contains(err.Error(), "25856") {
		t.Errorf("a Motorola add gave %v", err)
	}
}

func TestFlowAffiliationsAndAlarms(t *testing.T) {
	f := startFlow(t, dvmsim.Config{}, func(f *flow, c *Config) {
		c.RESTURL, c.RESTPassword = f.sim.RESTURL(), "secret"
		f.sim.Affiliate(1001, 101)
	})
	f.link.Carry([]lmr.TalkgroupID{101}) // our announcement is in the report too
	untilLast(f, lmr.Affiliations{Table: []lmr.Affiliated{{Unit: 1001, Talkgroup: 101}}})
	f.sim.Affiliate(1002, 102)
	untilLast(f, lmr.Affiliated{Unit: 1002, Talkgroup: 102})
	f.sim.Deregister(1001)
	untilLast(f, lmr.Deaffiliated{Unit: 1001})
	f.sim.Alarm(1002, 102)
	untilLast(f, lmr.Alarm{Unit: 1002, Talkgroup: 102})
	f.check(f.link.Alarm(lmr.Alarm{Unit: 7001, Talkgroup: 101}))
	alarm, err := f.sim.NextAlarm(f.ctx)
	f.check(err)
	equal(t, "alarm", alarm, lmr.Alarm{Unit: 7001, Talkgroup: 101})

	f.sim.Silence(true)
	f.sim.Affiliate(1003, 103)
	f.until("the link to go down", func() bool { return f.link.Status().State == lmr.Down })
	f.sim.Silence(false)
	untilLast(f, lmr.Affiliations{Table: []lmr.Affiliated{{Unit: 1002, Talkgroup: 102}, {Unit: 1003, Talkgroup: 103}}})
}

func TestFlowConsolePatch(t *testing.T) {
	f := startFlow(t, dvmsim.Config{})
	f.up()
	both := []lmr.TalkgroupID{101, 102}
	f.sim.Patch(dvmsim.Patch{Name: "Patch 1", Talkgroups: both, Repeat: true})
	untilLast(f, patches(lmr.Patch{Key: "console/9000102/Patch 1", Name: "Patch 1", Talkgroups: both, Repeated: true}))
	f.say(phoneOn101, 18)
	repeated := received{lmr.Transmission{Source: 7001, Talkgroup: 102}, framesOf(0, 1), true}
	equal(t, "the gateway hears", f.ended(1), []received{repeated})
	h, err := f.sim.Next(f.ctx, 102)
	equal(t, "the radios hear", f.recording(h, err), repeated)
	equal(t, "repeated", h.Repeated, true)
	f.sim.Unpatch("Patch 1")
	untilLast(f, patches())
}

func TestFlowSupergroups(t *testing.T) {
	f := startFlow(t, dvmsim.Config{NoRegistry: true})
	untilLast(f, patches())
	for _, vendor := range []dvmsim.Vendor{dvmsim.Harris, dvmsim.Motorola} {
		f.check(f.sim.Regroup(vendor, 900, 101, 102, 103, 104))
		untilLast(f, patches(supergroup900(101, 102, 103, 104)))
		f.sim.Ungroup(vendor, 900)
		untilLast(f, patches())
	}
}

func TestFlowRestart(t *testing.T) {
	f := startFlow(t, dvmsim.Config{}, func(_ *flow, c *Config) { c.Address = strings.Replace(c.Address, "127.0.0.1", "localhost", 1) })
	both := []lmr.TalkgroupID{101, 102}
	f.link.Publish([]lmr.Patch{{Name: "Incident", Talkgroups: both}})
	for _, crash := range []bool{false, true} {
		f.up()
		f.sim.Silence(crash)
		f.sim.Close()
		f.sim = startSim(t, dvmsim.Config{Address: f.sim.Address()})
		published, err := f.sim.WaitPublished(f.ctx, 1)
		f.check(err)
		equal(t, "published", published, []dvmsim.Patch{{Name: "Incident", Talkgroups: both}})
	}
	for _, e := range eventsOf[lmr.Patches](f.recorder) {
		equal(t, "reported back", e.Active, nil)
	}
}

var badNetwork = dvmsim.Impairment{Loss: 0.05, Duplication: 0.1, Jitter: 60 * time.Millisecond, Seed: 1}

func TestFlowLoginOnABadNetwork(t *testing.T) {
	f := startFlow(t, dvmsim.Config{}, func(f *flow, _ *Config) { f.sim.Impair(badNetwork) })
	untilLast(f, patches())
}

func TestFlowVoiceOnABadNetwork(t *testing.T) {
	f := startFlow(t, dvmsim.Config{}, func(_ *flow, c *Config) { c.PingInterval = 2 * time.Second })
	f.up()
	f.sim.Impair(badNetwork)
	const talkgroups = 8
	var talkers sync.WaitGroup
	for tg := range lmr.TalkgroupID(talkgroups) {
		talkers.Go(func() {
			wantError(t, "Talk", f.sim.Talk(f.ctx, lmr.Transmission{Source: 1001, Talkgroup: 1 + tg}, spoken(0, 1, 2, 3, 4, 5, 6, 7)), nil)
		})
	}
	talkers.Wait()
	intact := 0
	for _, r := range f.ended(talkgroups) {
		speech := slices.DeleteFunc(slices.Clone(r.Frames), func(f []byte) bool { return f == nil })
		intact += len(speech)
		if !slices.IsSortedFunc(speech, bytes.Compare) || len(slices.CompactFunc(slices.Clone(speech), bytes.Equal)) != len(speech) {
			t.Errorf("talkgroup %d has frames out of order or twice", r.Talkgroup)
		}
	}
	if sent := talkgroups * 8 * 9; intact < sent*3/4 {
		t.Errorf("%d of %d frames arrived", intact, sent)
	}
	for tg := range lmr.TalkgroupID(talkgroups) {
		talkers.Go(func() {
			s, err := f.link.Transmit(f.ctx, lmr.Transmission{Talkgroup: 1 + tg})
			if err == nil {
				err = errors.Join(speak(s, 54), s.Close())
			}
			wantError(t, "the answer", err, nil)
		})
	}
	talkers.Wait()
	for tg := range lmr.TalkgroupID(talkgroups) {
		if frames := f.recording(f.sim.Next(f.ctx, 1+tg)).Frames; len(frames) == 0 || len(frames) > 54 {
			t.Errorf("the radios heard %d of 54 frames", len(frames))
		}
	}
}
