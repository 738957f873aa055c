package partners

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// These tests are about who hears whom, so everybody says the same short hum.

const (
	rate      = 8000
	frameSize = rate / 50
	humFrames = 18 // two P25 data units
)

// hum has a voice's harmonics, without which IMBE would not carry it.
var hum = sync.OnceValue(func() []int16 {
	pcm := make([]int16, humFrames*frameSize)
	for i := range pcm {
		for harmonic := 1.0; harmonic <= 8; harmonic++ {
			pcm[i] += int16(4000 / harmonic * math.Sin(2*math.Pi*160*harmonic*float64(i)/rate))
		}
	}
	return pcm
})

var radioHum = sync.OnceValues(func() ([]codec.Frame, error) { return codec.Encode(codec.IMBE, hum(), rate) })

// wholeHum is how many loud frames are left of a hum after two codecs.
const wholeHum = humFrames * 2 / 3

func loudFrames(t testing.TB, frames []codec.Frame) (loud int) {
	t.Helper()
	pcm, err := codec.Decode(frames, rate)
	rig.Must(t, err)
	for frame := range slices.Chunk(pcm, frameSize) {
		if slices.Max(frame) > 1000 {
			loud++
		}
	}
	return loud
}

func checkHum(t testing.TB, listener string, frames []codec.Frame) {
	t.Helper()
	if loud := loudFrames(t, frames); loud < wholeHum {
		t.Fatalf("%s heard %d loud frames in %d, of a hum of %d", listener, loud, len(frames), humFrames)
	}
}

func say(t testing.TB, call *client.Call) {
	t.Helper()
	rig.Must(t, call.Talk(rig.Context(t), hum(), rate))
}

// hears checks that the next speech that a phone hears is a hum from the talker, in the group.
func hears(t testing.TB, p *rig.Phone, talker, group string) client.Burst {
	t.Helper()
	burst := rig.Next(p, func(b client.Burst) bool { return len(b.Frames) > 0 })
	if burst.User != talker || burst.Group != group {
		t.Fatalf("%s heard %q in %s, want %q in %s", p.User(), burst.User, burst.Group, talker, group)
	}
	checkHum(t, p.User(), burst.Frames)
	return burst
}

func radioSays(t testing.TB, town *rig.Town, unit lmr.UnitID, talkgroup lmr.TalkgroupID) {
	t.Helper()
	frames, err := radioHum()
	rig.Must(t, err)
	rig.Must(t, town.Talk(rig.Context(t), lmr.Transmission{Source: unit, Talkgroup: talkgroup}, frames))
}

func nextOnAir(t testing.TB, town *rig.Town, talkgroup lmr.TalkgroupID) (source lmr.UnitID, loud int) {
	t.Helper()
	heard, err := town.Next(rig.Context(t), talkgroup)
	if err != nil {
		t.Fatalf("talkgroup %d heard no hum: %v", talkgroup, err)
	}
	recording, err := heard.Wait(rig.Context(t))
	rig.Must(t, err)
	return heard.Source, loudFrames(t, recording.Frames)
}

// radiosHear checks that the next hum on each talkgroup is from the radio ID. On a starved
// machine speech and floor control drift apart, and the tail of a turn goes out by itself, unnamed.
func radiosHear(t testing.TB, town *rig.Town, want lmr.UnitID, talkgroups ...lmr.TalkgroupID) {
	t.Helper()
	for _, talkgroup := range talkgroups {
		for total := 0; total < wholeHum; {
			source, loud := nextOnAir(t, town, talkgroup)
			if source != want && (source != rig.GatewayRadio || total == 0 && loud >= humFrames) {
				t.Fatalf("talkgroup %d heard radio %d, want %d", talkgroup, source, want)
			}
			if source == want || total > 0 {
				total += loud
			}
		}
	}
}

// radiosHeardNoMore checks that no further hum has gone out on the talkgroups.
func radiosHeardNoMore(t testing.TB, town *rig.Town, talkgroups ...lmr.TalkgroupID) {
	t.Helper()
	for _, talkgroup := range talkgroups {
		for town.Unread(talkgroup) > 0 {
			if source, loud := nextOnAir(t, town, talkgroup); loud >= wholeHum {
				t.Fatalf("talkgroup %d heard one more hum, from radio %d", talkgroup, source)
			}
		}
	}
}

// turn is a talker who goes on until told to stop.
type turn struct {
	t      testing.TB
	call   *client.Call
	finish context.CancelFunc
	result chan error
}

func startTalking(t testing.TB, call *client.Call) *turn {
	t.Helper()
	frames, err := call.Encode(hum(), rate)
	rig.Must(t, err)
	rig.Must(t, call.RequestFloor(rig.Context(t)))
	wanted, finish := context.WithCancel(t.Context())
	tn := &turn{t, call, finish, make(chan error, 1)}
	go func() {
		var err error
		for lastHum := false; err == nil && !lastHum; {
			lastHum = wanted.Err() != nil
			_, err = call.Send(t.Context(), frames)
		}
		tn.result <- err
	}()
	return tn
}

// stop says one more whole hum and releases the floor. It fails the test if the floor was ever lost.
func (tn *turn) stop() {
	tn.t.Helper()
	tn.finish()
	rig.Must(tn.t, <-tn.result)
	rig.Must(tn.t, tn.call.ReleaseFloor(rig.Context(tn.t)))
}

// cutOff waits until the talker has lost the floor.
func (tn *turn) cutOff() {
	tn.t.Helper()
	select {
	case err := <-tn.result:
		if _, revoked := errors.AsType[client.FloorRevoked](err); !revoked {
			tn.t.Fatalf("the talker stopped with %v, want Floor Revoke", err)
		}
	case <-rig.Context(tn.t).Done():
		tn.t.Fatal("the talker kept the floor")
	}
}

// Floor Deny causes, TS 24.380 §8.2.6.2.
const denyTaken, denyReceiveOnly = 1, 5

func denied(t testing.TB, call *client.Call, cause int) {
	t.Helper()
	err := call.RequestFloor(rig.Context(t))
	if denial, ok := errors.AsType[client.FloorDenied](err); !ok || denial.Cause != cause {
		t.Fatalf("the floor request ended with %v, want Floor Deny %d", err, cause)
	}
}

// seesTalker waits until the phone is told who has the floor.
func seesTalker(p *rig.Phone, user string) client.FloorTaken {
	return rig.Next(p, func(e client.FloorTaken) bool { return e.User == user })
}

// follows waits until a phone's call has become that of another group.
func follows(p *rig.Phone, group string) {
	rig.Next(p, func(e client.CallChanged) bool { return e.Info.Group == group })
}

func queues(p *rig.Phone, call *client.Call) {
	call.Press()
	rig.Next[client.FloorQueued](p)
}

func queueing(c *client.Config) { c.Media.Queueing = true }

func refusedCall(t testing.TB, p *rig.Phone, group string, status, warning int, options ...client.CallOptions) {
	t.Helper()
	_, err := p.CallGroup(rig.Context(t), group, append(options, client.CallOptions{})[0])
	rig.Refused(t, err, status, warning)
}
