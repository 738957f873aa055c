package voice

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

const ms = time.Millisecond

func TestSameCodecPassesUntouchedAndAtOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, same, aligned, sink := r.phone(amr), r.phone(amr), r.phone(amrAligned), r.radio(codec.AMRWB)
		frames := coded(speech.Engine, codec.AMRWB)[:30]
		talker.Permit(7)
		talker.say(frames, 1)
		for _, p := range []*phone{same, aligned} {
			equal(t, "frames", p.frames, frames)
			equal(t, "time of the last", p.times[29], 29*codec.FrameTime)
			p.checkNumbering(t, 7)
		}
		equal(t, "the sink's frames", sink.frames, frames)
		talker.heard(t)
		equal(t, "notices in 600 ms", talker.notices, 3)
	})
}

func TestMixedCodecsAreIntelligibleAndTheTailPrecedesIdle(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, radio := r.phone(amr), r.radio(codec.IMBE)
		phones := []*phone{r.phone(opus), r.phone(pcmu)}
		ears := []*ear{radio, &phones[0].ear, &phones[1].ear}
		talker.Permit(7)
		for _, e := range ears {
			e.send(floor.Taken)
		}
		r.wait(0)
		frames := coded(speech.Dispatch, codec.AMRWB)
		talker.say(frames, 4)
		talker.Mute()
		for _, e := range ears {
			e.send(floor.Idle)
		}
		r.wait(200 * ms)
		for _, e := range ears {
			e.heard(t, floor.Taken, "speech", floor.Idle)
			if score := e.stoi(speech.Dispatch); score < 0.85 || len(e.frames) <= len(frames) {
				t.Errorf("%v: STOI %.3f in %d frames for %d", e.frames[0].Codec, score, len(e.frames), len(frames))
			}
		}
		for _, p := range phones {
			p.checkNumbering(t, 7)
			for i := range frames {
				equal(t, "time of a frame sent four to a packet", p.times[i], time.Duration(i)*codec.FrameTime)
			}
		}
	})
}

func TestPacketsOfAnyLengthReachASinkAs20ms(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, sink := r.phone(pcmu), r.radio(codec.PCMU)
		var said, got []byte
		for _, f := range coded(speech.Medic, codec.PCMU)[:30] {
			said = append(said, f.Data...)
		}
		talker.Permit(7)
		for chunk := range slices.Chunk(said, 240) {
			talker.say([]codec.Frame{{Codec: codec.PCMU, Data: chunk}}, 1)
		}
		for _, f := range sink.frames {
			equal(t, "frame length", len(f.Data), 160)
			got = append(got, f.Data...)
		}
		decode := func(data []byte) []int16 {
			return must(codec.Decode([]codec.Frame{{Codec: codec.PCMU, Data: data}}, 8000))
		}
		equal(t, "samples", decode(got), decode(said))
	})
}

func TestModeSetIsHonoured(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		narrow := amr
		narrow.Modes = 0b011
		talker, listener := r.phone(amr), r.phone(narrow)
		allowed := must(codec.Encode(codec.AMRWB, speech.Engine.Samples()[:3200], speech.Rate, codec.WithMode(0)))[:10]
		talker.Permit(7)
		talker.say(slices.Concat(allowed, coded(speech.Engine, codec.AMRWB)[10:20]), 1)
		equal(t, "frames in an allowed mode", listener.frames[:10], allowed)
		equal(t, "modes after that", payload.ModesOf(listener.frames[10:]), 0b010)
		equal(t, "count", len(listener.frames), 20)
		listener.packets[10].Marker = false
		listener.checkNumbering(t, 7)
	})
}

func TestGainsAddUp(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, listener := r.radio(codec.Linear), r.radio(codec.Linear)
		talker.ConnectLocal(Local{Sink: talker, Codec: codec.Linear, In: 9, Out: 40})
		listener.ConnectLocal(Local{Sink: listener, Codec: codec.Linear, In: 40, Out: -3})
		talker.Permit(7)
		for _, f := range must(codec.Encode(codec.Linear, audio.Tone(1000, -26, 8000, 200*ms), 8000)) {
			talker.Speak(f)
		}
		if level := audio.Level(must(codec.Decode(listener.frames, 8000))); math.Abs(level+20) > 0.1 {
			t.Errorf("level %.2f dBFS, want -20", level)
		}
	})
}

func TestBadNetworkStaysIntelligible(t *testing.T) {
	for _, format := range []payload.Format{amr, opus, pcmu} {
		inBubble(t, func(t *testing.T, r *rig) {
			talker, radio, analog := r.phone(format), r.radio(codec.IMBE), r.radio(codec.Linear)
			type delivery struct {
				at       time.Duration
				datagram []byte
			}
			var deliveries []delivery
			random, frames := rand.New(rand.NewPCG(1, 2)), coded(speech.Dispatch, format.Codec)
			lost, doubled := 0, 0
			ideal := ear{frames: slices.Clone(frames)} // has the losses and nothing else
			for i, f := range frames {
				datagram, copies := talker.pack(f), 1
				switch i % 20 {
				case 9:
					copies, lost, ideal.frames[i].Data = 0, lost+1, nil
				case 14:
					copies, doubled = 2, doubled+1
				}
				for range copies {
					deliveries = append(deliveries, delivery{time.Duration(20*i+random.IntN(61)) * ms, datagram})
				}
			}
			slices.SortFunc(deliveries, func(a, b delivery) int { return int(a.at - b.at) })
			talker.Permit(7)
			for _, d := range deliveries {
				r.wait(d.at - time.Since(r.start))
				talker.inject(d.datagram)
			}
			talker.Mute()
			r.wait(200 * ms)
			toRadio, toAnalog := radio.stoi(speech.Dispatch), analog.stoi(speech.Dispatch)
			t.Logf("%v: STOI %.3f as IMBE, %.3f as linear", format.Codec, toRadio, toAnalog)
			if best := ideal.stoi(speech.Dispatch); toRadio < 0.75 || toAnalog < best-0.01 {
				t.Errorf("that is too low: the losses alone leave %.3f", best)
			}
			equal(t, "lost", r.dropped(drops.Lost), lost)
			equal(t, "duplicates", r.dropped(drops.Duplicate), doubled)
		})
	}
}

func TestDTXKeepsTimeTrue(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, same, other := r.phone(amr), r.phone(amr), r.phone(pcmu)
		word := speech.Engine.Samples()[:8000]
		frames := must(codec.Encode(codec.AMRWB, slices.Concat(word, make([]int16, 32000), word), speech.Rate, codec.WithDTX()))
		talker.Permit(7)
		sent := 0
		for i, f := range frames {
			if len(f.Data) == 1 {
				talker.next.Timestamp += 320
			} else {
				talker.inject(talker.pack(f))
				sent++
			}
			r.wait(codec.FrameTime)
			if behind := i + 1 - len(other.frames); behind < 0 || behind > 4 {
				t.Fatalf("at frame %d the listener is %d behind", i, behind)
			}
		}
		if sent > len(frames)-50 {
			t.Fatalf("%d of %d frames were sent: no DTX", sent, len(frames))
		}
		equal(t, "transcoded frames", len(other.frames), len(frames))
		other.checkNumbering(t, 7)
		equal(t, "relayed packets", len(same.packets), sent)
		equal(t, "relayed span", same.packets[sent-1].Timestamp-same.packets[0].Timestamp, uint32(320*(len(frames)-1)))
		equal(t, "lost", r.dropped(drops.Lost), 0)
	})
}

func TestSilentTalkerIsFlushedAndMayGoOn(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, radio := r.phone(pcmu), r.radio(codec.IMBE)
		talker.Permit(7)
		for burst := 1; burst <= 2; burst++ {
			talker.say(coded(speech.Engine, codec.PCMU)[:10], 1)
			r.wait(time.Second)
			equal(t, "frames, with the tail", len(radio.frames), burst*14)
		}
	})
}

func TestNumberingRunsOnBetweenBursts(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		a, b, listener := r.phone(amr), r.phone(amr), r.phone(amr)
		frames := coded(speech.Engine, codec.AMRWB)[:10]
		for i, talker := range []*phone{a, b, a} {
			talker.next.SequenceNumber += 1000
			talker.Permit(uint32(7 + i%2))
			talker.say(frames, 1)
			talker.Mute()
			r.wait(300 * ms)
		}
		last, resumed := listener.packets[9], listener.packets[20]
		equal(t, "SSRCs", []uint32{last.SSRC, listener.packets[10].SSRC, resumed.SSRC}, []uint32{7, 8, 7})
		equal(t, "sequence step", resumed.SequenceNumber-last.SequenceNumber, 1)
		equal(t, "timestamp step", resumed.Timestamp-last.Timestamp, 820*16)
		equal(t, "marker", resumed.Marker, true)
	})
}

func TestTwoMayTalkAtOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		a, b := r.phone(amr), r.phone(amr)
		a.Permit(1)
		b.Permit(2)
		fromA, fromB := coded(speech.Engine, codec.AMRWB)[:10], coded(speech.Medic, codec.AMRWB)[:10]
		for i := range 10 {
			a.inject(a.pack(fromA[i]))
			b.say(fromB[i:i+1], 1)
		}
		equal(t, "a hears", a.frames, fromB)
		equal(t, "b hears", b.frames, fromA)
	})
}

// Our own timestamps start at random and take days to wrap, so no soak can be relied on to see it.
func TestOwnNumberingCrossesWrapAround(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, listeners := r.phone(amr), []*phone{r.phone(amr), r.phone(pcmu)}
		start := position{math.MaxUint16 - 3, math.MaxUint32 - 2000}
		for _, p := range listeners {
			p.post(func(l *leg, _ time.Time) { l.numbers = numbers{{ssrc: 7, next: start}} })
		}
		talker.Permit(7)
		talker.say(coded(speech.Engine, codec.AMRWB)[:30], 1)
		for _, p := range listeners {
			p.checkNumbering(t, 7)
			first, last := p.packets[0], p.packets[len(p.packets)-1]
			equal(t, "first timestamp", first.Timestamp, start.timestamp)
			if last.Timestamp > first.Timestamp || last.SequenceNumber > first.SequenceNumber {
				t.Errorf("no wrap between %v and %v", first.Header, last.Header)
			}
		}
	})
}

func TestLongBurstCrossesWrapAroundInBoundedMemory(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, listener := r.phone(pcmu), r.phone(pcmu)
		talker.Permit(7)
		const count = 1<<16 + 100
		frame := codec.Silence(codec.PCMU)
		var first uint16
		for i := range count {
			talker.inject(talker.pack(frame))
			if i%50 == 0 {
				listener.audio.Drain()
				if i == 0 {
					first = listener.packets[0].SequenceNumber
				}
				listener.packets, listener.frames = nil, nil
			}
		}
		r.wait(0)
		equal(t, "last number", listener.packets[len(listener.packets)-1].SequenceNumber, first+99)
		equal(t, "drops", r.plane.drops.Totals(), map[string]uint64{})
		if held := talker.leg.Load().burst.log.Len(); held > trimEvery {
			t.Errorf("%d packets are held", held)
		}
	})
}
