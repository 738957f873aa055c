package analog

import (
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// attack is how many voiced frames in a row are voice, and not a click.
const attack = 3

// listener is told what a receiver makes of the channel.
type listener interface {
	keyed()
	heard(f *Frame)
	unkeyed()
}

// reception is the state of a receiver.
type reception uint8

const (
	idle     reception = iota
	passing            // a talker is being passed on
	timedOut           // the talker outlasted MaxTalk, and is ignored until they stop
)

// receiver cuts incoming sound into transmissions.
type receiver struct {
	cfg lmr.Analog
	out listener

	state    reception
	held     []Frame // the pre-roll while idle, the tail while passing
	run      int     // voiced frames in a row
	quiet    int     // frames since the last voiced one
	voice    bool    // held has voice in it, while idle
	passed   int
	began    time.Time
	lastSeen time.Time // of the last frame; zero when no signal is present

	transmitting bool
	guardEnd     time.Time
	// echo marks a signal that was present while we transmitted, and suspect one
	// that was present before the guard ended. Only voice after the guard turns
	// either into a talker, which a repeater's silent hang time never does.
	echo, suspect bool
}

// deaf reports whether what arrives now is taken for our own transmission.
func (r *receiver) deaf(now time.Time) bool {
	return r.transmitting || r.echo && now.Before(r.guardEnd)
}

// transmit tells the receiver whether our transmitter is keyed.
func (r *receiver) transmit(now time.Time, keyed bool) {
	if r.transmitting && !keyed {
		r.guardEnd = now.Add(r.cfg.EchoGuard)
	}
	r.transmitting = keyed
}

func (r *receiver) frame(now time.Time, f *Frame) {
	r.tick(now)
	r.lastSeen = now
	voiced := !f.Lost && f.level() >= r.cfg.VoiceLevel
	if voiced {
		r.run, r.quiet = r.run+1, 0
	} else {
		r.run, r.quiet = 0, r.quiet+1
	}
	byVoice := r.cfg.Keying == lmr.KeyByVoice
	if r.quiet == frames(r.cfg.HangTime) {
		r.voice, r.echo = false, false
		if byVoice {
			r.end()
		}
	}
	switch r.state {
	case idle:
		r.await(now, f, voiced, byVoice)
	case passing:
		r.held = append(r.held, *f)
		r.pass(now, voiced || !byVoice)
	case timedOut:
	}
}

// await holds sound until it proves to be a talker's.
func (r *receiver) await(now time.Time, f *Frame, voiced, byVoice bool) {
	guarded := r.transmitting || now.Before(r.guardEnd)
	r.suspect = r.suspect || guarded
	r.echo = r.echo || r.transmitting && (voiced || !byVoice)
	if r.deaf(now) {
		r.held, r.run, r.voice = r.held[:0], 0, false
		return
	}
	r.held = append(r.held, *f)
	// Voice that starts within the guard is kept whole, in case it outlasts it.
	keep := frames(r.cfg.PreRoll) + attack
	if r.voice {
		keep += frames(r.cfg.EchoGuard + r.cfg.HangTime)
	}
	r.held = slices.Delete(r.held, 0, max(0, len(r.held)-keep))
	r.voice = r.voice || r.run >= attack

	if guarded || r.run < attack && (byVoice || r.suspect) {
		return
	}
	r.state, r.began, r.passed = passing, now, 0
	r.voice, r.echo, r.suspect = false, false, false
	r.out.keyed()
	r.pass(now, true)
}

// pass hands on all but the tail. Under voice keying the tail ends at the last
// voiced frame, so a pause is held back until voice follows it.
func (r *receiver) pass(now time.Time, signal bool) {
	if trim := frames(r.cfg.TailTrim); signal || trim == 0 {
		n := max(0, len(r.held)-trim)
		for i := range n {
			r.out.heard(&r.held[i])
		}
		r.held, r.passed = slices.Delete(r.held, 0, n), r.passed+n
	}
	if r.passed >= frames(r.cfg.MaxTalk) || now.Sub(r.began) >= r.cfg.MaxTalk {
		r.end()
		r.state = timedOut
	}
}

func (r *receiver) end() {
	if r.state == passing {
		r.held = r.held[:0]
		r.out.unkeyed()
	}
	r.state = idle
}

// unkey says that the signal has gone.
func (r *receiver) unkey() {
	r.end()
	r.held, r.run, r.quiet, r.lastSeen = r.held[:0], 0, 0, time.Time{}
	r.voice, r.echo, r.suspect = false, false, false
}

// deadline returns when tick has work to do, or zero.
func (r *receiver) deadline() time.Time {
	if r.lastSeen.IsZero() {
		return time.Time{}
	}
	return r.lastSeen.Add(r.cfg.HangTime)
}

func (r *receiver) tick(now time.Time) {
	if deadline := r.deadline(); !deadline.IsZero() && !now.Before(deadline) {
		r.unkey()
	}
}
