package voice

import (
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

func TestLateAnswerHearsEverythingAtPace(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, prompt := r.phone(amr), r.phone(opus)
		same, other, dead := r.invite(amr), r.invite(opus), r.invite(amr)
		sink := &ear{Stream: r.bridge.NewStream(nil)}
		ears := []*ear{&prompt.ear, &same.ear, &other.ear, &dead.ear, sink}
		frames := coded(speech.Engine, codec.AMRWB)[:50]
		talker.Permit(7)
		for _, e := range ears {
			e.send(floor.Taken)
		}
		talker.say(frames[:30], 1)
		same.answer()
		sink.ConnectLocal(Local{Sink: sink, Codec: codec.Linear})
		r.wait(0)
		equal(t, "frames that a sink gets at once", len(sink.frames), 30)
		talker.say(frames[30:], 1)
		talker.Mute()
		for _, e := range ears {
			e.send(floor.Idle)
		}
		r.wait(time.Second)
		other.answer() // when the burst is over
		r.wait(0)
		for range 60 {
			r.wait(codec.FrameTime)
		}

		equal(t, "the prompt listener's delay", prompt.times[49], 49*codec.FrameTime)
		equal(t, "untouched frames", same.frames, frames)
		equal(t, "transcoded frames", other.frames, prompt.frames)
		for p, answered := range map[*phone]time.Duration{same: 600 * ms, other: 2 * time.Second} {
			p.heard(t, floor.Taken, "speech", floor.Idle)
			p.checkNumbering(t, 7)
			for i, at := range p.times {
				if late := at - answered - time.Duration(i)*codec.FrameTime; late < 0 || late > 10*ms {
					t.Fatalf("frame %d is %v off its time", i, late)
				}
			}
		}

		talker.Permit(7)
		same.send(floor.Taken)
		talker.say(frames[:1], 1)
		equal(t, "delay once it has drained", time.Since(r.start)-same.times[50], codec.FrameTime)
	})
}

func TestVeryLateAnswerStartsLive(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, listener := r.phone(amr), r.invite(amr)
		frames := coded(speech.Engine, codec.AMRWB)
		listener.send(floor.Taken, floor.Idle, floor.Taken, floor.Ack)
		talker.Permit(7)
		talker.say(slices.Concat(frames, frames, frames)[:160], 1)
		listener.answer()
		talker.say(frames[:5], 1)
		listener.heard(t, floor.Taken, "speech")
		equal(t, "frames", listener.frames, frames[:5])
	})
}

func TestListenerThatIsBehindCatchesUpToTalk(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, listener := r.phone(amr), r.invite(amr)
		listener.send(floor.Taken)
		talker.Permit(7)
		talker.say(coded(speech.Engine, codec.AMRWB)[:40], 1)
		listener.answer().send(floor.Deny)
		r.wait(0)
		listener.heard(t, floor.Taken, "speech", floor.Deny)
		talker.Mute()
		listener.send(floor.Idle, floor.Granted)
		listener.Permit(8)
		r.wait(0)
		listener.heard(t, floor.Taken, "speech", floor.Deny, floor.Idle, floor.Granted)
		equal(t, "skipped", r.dropped(skipped), 39)
	})
}

func TestListenerThatIsBehindLosesNothingWhenTheCallMoves(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, listener := r.phone(amr), r.invite(amr)
		frames := coded(speech.Engine, codec.AMRWB)[:40]
		talker.Permit(7)
		talker.say(frames[:20], 1)
		listener.answer()
		talker.say(frames[20:30], 1)
		next := r.plane.NewBridge()
		talker.MoveTo(next)
		listener.MoveTo(next)
		talker.Permit(7)
		talker.say(frames[30:], 1)
		equal(t, "frames", listener.frames, frames)
	})
}

func TestLateListenerIsSparedNewsThatNoSpeechFollowed(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, listener := r.phone(amr), r.invite(amr)
		listener.send(floor.Idle, floor.Taken, floor.Idle, floor.Taken)
		talker.Permit(7)
		talker.say(coded(speech.Engine, codec.AMRWB)[:5], 1)
		talker.Mute()
		listener.send(floor.Idle, floor.Idle)
		listener.answer()
		r.wait(time.Second)
		listener.heard(t, floor.Taken, "speech", floor.Idle)
	})
}

func TestServerGetsTheBacklogThoughItIsRelayed(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, server := r.phone(amr), r.invite(amr)
		frames := coded(speech.Engine, codec.AMRWB)[:20]
		talker.Permit(7)
		talker.say(frames, 1)
		talker.Mute()
		server.send(floor.Release)
		server.answer().Permit(0)
		r.wait(time.Second)
		server.heard(t, "speech", floor.Release)
		equal(t, "frames", server.frames, frames)
	})
}

func TestSpeechMayOvertakeItsGrant(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, sink := r.phone(amr), r.radio(codec.AMRWB)
		frames := coded(speech.Engine, codec.AMRWB)[:12]
		sink.send(floor.Idle)
		talker.say(frames[:10], 1)
		sink.heard(t, floor.Idle)
		equal(t, "notices", talker.notices, 1)
		talker.Permit(7)
		r.wait(0)
		sink.send(floor.Taken)
		talker.say(frames[10:], 1)
		sink.heard(t, floor.Idle, floor.Taken, "speech")
		equal(t, "frames", sink.frames, frames[7:])
		equal(t, "refused", r.dropped(notPermitted), 7)
	})
}

func TestStragglersPrecedeIdleWhicheverCommandCameFirst(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, sink := r.phone(amr), r.radio(codec.AMRWB)
		frames := coded(speech.Engine, codec.AMRWB)[:10]
		talker.Permit(7)
		talker.say(frames[:4], 1)
		sink.send(floor.Idle)
		r.wait(0)
		talker.Mute()
		sink.Close()
		talker.say(frames[4:], 1)
		r.wait(time.Second)
		sink.heard(t, "speech", floor.Idle)
		equal(t, "frames", sink.frames, frames[:8])
		equal(t, "refused", r.dropped(notPermitted), 2)
	})
}

func TestPreemptedTalkerHasNoStragglers(t *testing.T) {
	for _, muteFirst := range []bool{true, false} {
		inBubble(t, func(t *testing.T, r *rig) {
			old, next, listener := r.phone(amr), r.phone(amr), r.phone(amr)
			frames := coded(speech.Engine, codec.AMRWB)
			old.Permit(1)
			old.say(frames[:2], 1)
			if muteFirst {
				old.Mute()
			}
			next.Permit(2)
			old.Mute()
			old.inject(old.pack(frames[9]))
			next.inject(next.pack(frames[2]))
			r.wait(0)
			equal(t, "frames", listener.frames, frames[:3])
		})
	}
}

func TestRelayFollowsTheServersBursts(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		server, listener, radio := r.phone(amr), r.phone(amr), r.radio(codec.IMBE)
		frames := coded(speech.Engine, codec.AMRWB)[:5]
		server.Permit(0)
		server.say(frames, 1)
		straggler := server.pack(frames[0])
		server.next.SSRC = 0xdef
		server.say(frames[:2], 1)
		server.inject(straggler)
		server.Permit(0)
		server.say(frames[2:], 1)
		server.signal(floor.Idle)
		radio.send(floor.Idle)
		r.wait(200 * ms)
		equal(t, "frames", listener.frames, slices.Concat(frames, frames))
		equal(t, "SSRCs", []uint32{listener.packets[4].SSRC, listener.packets[5].SSRC}, []uint32{0xabc, 0xdef})
		equal(t, "late", r.dropped(drops.Late), 1)
		radio.heard(t, "speech", floor.Idle)
		equal(t, "frames, with two tails", len(radio.frames), 18)
	})
}

func TestHoldAndReInvite(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, listener := r.phone(amr), r.phone(amr)
		frames := coded(speech.Engine, codec.AMRWB)[:5]
		talker.Permit(7)
		talker.say(frames, 1)
		listener.remote.Hold = true
		listener.answer()
		talker.say(frames, 1)
		listener.open()
		listener.remote.Hold, listener.remote.Format = false, pcmu
		listener.answer()
		talker.say(frames, 1)
		listener.remote.Format = opus
		listener.answer()
		talker.say(frames, 1)
		equal(t, "packets", len(listener.packets), 15)
		for i, p := range listener.packets {
			equal(t, "payload type", p.PayloadType, []uint8{96, 0, 111}[i/5])
			equal(t, "number", p.SequenceNumber-listener.packets[0].SequenceNumber, uint16(i))
		}
	})
}

func TestMoveToKeepsTheLegAndShutsItsGate(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		mover, left, unanswered := r.phone(amr), r.phone(amr), r.invite(amr)
		first := r.bridge
		r.bridge = r.plane.NewBridge()
		host := r.phone(amr)
		frames := coded(speech.Engine, codec.AMRWB)[:5]
		mover.Permit(7)
		mover.say(frames, 1)
		mover.send(floor.Revoke)
		unanswered.send(floor.Idle, floor.Deny)
		for _, p := range []*phone{mover, unanswered} {
			p.MoveTo(r.plane.NewBridge())
			p.MoveTo(r.bridge)
			p.send(floor.Taken)
		}
		first.Close()
		unanswered.answer()
		mover.say(frames, 1)
		host.Permit(8)
		host.say(frames, 1)
		mover.heard(t, floor.Revoke, floor.Taken, "speech")
		unanswered.heard(t, floor.Deny, floor.Taken, "speech")
		host.heard(t)
		equal(t, "frames left behind", left.frames, frames)
	})
}

func TestClosingTheBridgeFlushesSpeechAndFloor(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, radio := r.phone(pcmu), r.radio(codec.IMBE)
		talker.Permit(7)
		talker.say(coded(speech.Engine, codec.PCMU)[:5], 1)
		radio.send(floor.Idle)
		talker.remote.FloorSSRC = floor.Some[uint32](99)
		talker.answer().send(floor.Revoke)
		r.bridge.Close()
		r.wait(0)
		equal(t, "messages", talker.messages, []floor.Message{{Type: floor.Revoke, SSRC: 99}})
		radio.heard(t, "speech", floor.Idle)
		equal(t, "frames, with the tail", len(radio.frames), 9)
		if _, err := r.bridge.NewStream(nil).Listen(false); err == nil {
			t.Error("a closed bridge opened ports")
		}
	})
}

type sinkFunc func()

func (f sinkFunc) Floor(floor.Message) { f() }
func (f sinkFunc) Frame(codec.Frame)   { f() }
func (f sinkFunc) Speech()             { f() }

func TestGrantedDoesNotWaitBehindAFanOut(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, asker := r.radio(codec.Linear), r.bridge.NewStream(nil)
		served, answeredAfter := 0, 0
		asker.ConnectLocal(Local{Sink: sinkFunc(func() { answeredAfter = served }), Codec: codec.Linear})
		for range 1000 {
			r.bridge.NewStream(nil).ConnectLocal(Local{Codec: codec.Linear, Sink: sinkFunc(func() {
				if served++; served == 10 {
					asker.SendFloor(floor.Message{Type: floor.Granted})
				}
			})})
		}
		talker.Permit(7)
		r.wait(0)
		talker.Speak(codec.Silence(codec.Linear))
		if served != 1000 || answeredAfter < 10 || answeredAfter > 200 {
			t.Errorf("Granted went after %d of %d listeners", answeredAfter, served)
		}
	})
}

func TestPanicsAreContained(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		broken := sinkFunc(func() { panic("broken") })
		talker, listener := r.bridge.NewStream(broken), r.radio(codec.Linear)
		talker.ConnectLocal(Local{Sink: broken, Codec: codec.Linear})
		r.bridge.NewStream(nil).ConnectLocal(Local{Sink: broken, Codec: codec.Linear})
		talker.Permit(7)
		talker.SendFloor(floor.Message{Type: floor.Granted})
		talker.Speak(codec.Silence(codec.Linear))
		r.bridge.board.post(func(time.Time) { panic("broken") })
		r.wait(0)
		talker.Speak(codec.Silence(codec.Linear))
		equal(t, "frames", len(listener.frames), 2)
		equal(t, "panics", r.dropped(panicked), 5)
	})
}
