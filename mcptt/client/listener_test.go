package client

import (
	"bytes"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// hearing runs a script with a step each 10 ms, and spells the bursts. A step is
// "idle", a talker's name with the SSRC announced (0 for none), or a packet:
// its SSRC, a letter for its place in the stream, and "*" for the marker.
func hearing(script string) []string {
	var bursts []string
	l := listener{emit: func(b Burst) {
		text := b.User + ":"
		for _, frame := range b.Frames {
			text += string(append(frame.Data, '_')[0])
		}
		bursts = append(bursts, text)
	}}
	for i, step := range strings.Fields(script) {
		now := at(10 * i)
		switch name, ssrc, taken := strings.Cut(step, "="); {
		case step == "idle":
			l.follow(now, floor.Message{Type: floor.Idle})
		case taken:
			m := floor.Message{Type: floor.Taken, GrantedParty: name, AudioSSRC: floor.Optional[uint32]{Value: uint32(ssrc[0]), Set: ssrc != "0"}}
			if name == "dual" {
				m.Indicator = floor.Some(floor.DualFloor)
			}
			l.follow(now, m)
		default:
			place := int(step[1]) - 'c' // the counters wrap between b and c
			l.hear(packet{
				ssrc: uint32(step[0]), sequence: uint16(place), timestamp: uint32(160 * place), marker: strings.HasSuffix(step, "*"),
				format: payload.Format{Codec: codec.PCMU}, arrived: now,
				frames: []codec.Frame{{Codec: codec.PCMU, Data: bytes.Repeat([]byte{step[1]}, 160)}},
			})
		}
		l.tick(now)
	}
	for !l.deadline().IsZero() {
		l.tick(l.deadline())
	}
	return bursts
}

func TestSpeechIsSortedIntoBursts(t *testing.T) {
	for name, c := range map[string][2]string{
		"in order":                     {"x=1 1a* 1b 1c idle", "x:abc"},
		"ahead of Taken":               {"1a* idle 1b x=1 1c idle", "x:abc"},
		"behind Idle":                  {"x=1 1a* idle 1b 1c*", "x:abc"},
		"loss, reordering, duplicates": {"x=1 1b 1a* 1e 1b 1d idle", "x:ab_de"},
		"Taken repeated":               {"x=1 1a* x=1 1b idle", "x:ab"},
		"crossing a handover":          {"x=1 1a* 2m* y=2 1b 2n idle", "x:ab y:mn"},
		"one SSRC, tail behind Taken":  {"x=0 1a* y=0 1b 1d* 1c 1e idle", "x:abc y:de"},
		"one SSRC, head before Taken":  {"x=1 1a* 1b idle 1c* y=1 1d idle", "x:ab y:cd"},
		"the same talker twice":        {"x=1 1a* idle x=1 1b* idle", "x:a x:b"},
		"another SSRC than announced":  {"x=1 2a* 2b idle", "x:ab"},
		"dual floor":                   {"x=1 1a* dual=2 2m* 1b 2n idle", "x:ab dual:mn"},
		"no floor control":             {"1a* 1b", ":ab"},
		"no speech":                    {"x=1 idle", ""},
	} {
		if got := strings.Join(hearing(c[0]), " "); got != c[1] {
			t.Errorf("%s: got %q, want %q", name, got, c[1])
		}
	}
}

func TestAPauseIsFilledAndIsNoLoss(t *testing.T) {
	format, frames := payload.Format{Codec: codec.PCMU}, []codec.Frame{{Codec: codec.PCMU, Data: make([]byte, 160)}}
	burst := assemble(Talker{}, []packet{{format: format, frames: frames}, {format: format, frames: frames, sequence: 1, timestamp: 480}})
	equal(t, burst.Frames, []codec.Frame{frames[0], codec.Silence(codec.PCMU), codec.Silence(codec.PCMU), frames[0]})
	equal(t, burst.Lost, 0)
}
