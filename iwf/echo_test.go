package iwf

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

func on(talkgroup lmr.TalkgroupID, source lmr.UnitID) lmr.Transmission {
	return lmr.Transmission{Talkgroup: talkgroup, Source: source}
}

func TestEchoesTellCopiesFromTalkers(t *testing.T) {
	const live = -1
	var (
		twoWay = lmr.Patch{Talkgroups: []lmr.TalkgroupID{101, 102}, Repeated: true}
		oneWay = lmr.Patch{Talkgroups: []lmr.TalkgroupID{101, 102}, Repeated: true, OneWay: true}
		radio  = passage{Transmission: on(101, 1)}
		copied = passage{Transmission: on(101, 1), copies: []lmr.TalkgroupID{102}}
		ours   = passage{Transmission: on(101, 7000), sent: true}
		relay  = passage{Transmission: on(101, 1), sent: true, origin: 103}
	)
	for name, c := range map[string]struct {
		patch lmr.Patch
		first passage       // lasts 300 ms
		pause time.Duration // after its end
		next  lmr.Transmission
		copy  bool
	}{
		"ours, on another talkgroup":        {first: ours, pause: live, next: on(104, 7000), copy: true},
		"ours, straggling":                  {first: ours, pause: 900 * ms, next: on(101, 7000), copy: true},
		"our number, long after":            {first: ours, pause: echoTime, next: on(101, 7000)},
		"an answer to ours":                 {first: ours, next: on(101, 2)},
		"a relayed radio keys again":        {first: relay, pause: live, next: on(103, 1)},
		"a relayed radio comes back":        {first: relay, next: on(101, 1), copy: true},
		"no patch":                          {first: radio, pause: live, next: on(102, 2)},
		"repeated":                          {twoWay, radio, live, on(102, 1), true},
		"repeated as the console":           {twoWay, radio, live, on(102, 9), true},
		"repeated late, as the console":     {twoWay, radio, 200 * ms, on(102, 9), true},
		"a quick answer after the copy":     {twoWay, copied, 200 * ms, on(102, 2), false},
		"outside the patch":                 {twoWay, radio, live, on(103, 2), false},
		"against a one-way patch":           {oneWay, passage{Transmission: on(102, 2)}, live, on(101, 1), false},
		"a console that does not repeat":    {twoWay, passage{Transmission: on(101, 7000), sent: true, standIn: true}, live, on(102, 2), false},
		"a supergroup, which nobody copies": {lmr.Patch{Talkgroups: twoWay.Talkgroups}, radio, live, on(102, 2), false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e := echoes{patches: []lmr.Patch{c.patch}}
				done := e.note(&c.first)
				if time.Sleep(300 * ms); c.pause != live {
					done()
					time.Sleep(c.pause)
				}
				if _, copied := e.hear(c.next); copied != c.copy {
					t.Errorf("taken for a copy: %v, want %v", copied, c.copy)
				}
			})
		})
	}
}

func TestAConsoleIsKnownToRepeatOnlyByItsCopies(t *testing.T) {
	patch := lmr.Patch{Talkgroups: []lmr.TalkgroupID{101, 102}, Repeated: true, OneWay: true}
	for _, order := range [][2]lmr.TalkgroupID{{101, 102}, {102, 101}} {
		synctest.Test(t, func(t *testing.T) {
			e := echoes{patches: []lmr.Patch{patch}}
			expect := func(when string, want bool) {
				if e.repeating(patch) != want {
					t.Errorf("in the order %v, %s: repeating = %v", order, when, !want)
				}
			}
			first, _ := e.hear(on(order[0], 1))
			expect("after one transmission", false)
			if second, copied := e.hear(on(order[1], 1)); !copied {
				second()
			}
			first()
			expect("after both", true)
			time.Sleep(memoryTime + ms)
			expect("long after", false) // field fault 6: nothing that guards against loops goes stale
		})
	}
}
