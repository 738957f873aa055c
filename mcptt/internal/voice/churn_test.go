package voice

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// Commands come in any order while speech races with them. Nothing may panic,
// and every floor message to a local leg must arrive, moved or closed though it be.
func TestChurn(t *testing.T) {
	for seed := range uint64(20) {
		inBubble(t, func(t *testing.T, r *rig) {
			random := rand.New(rand.NewPCG(seed, 0))
			bridges := []*Bridge{r.bridge, r.plane.NewBridge()}
			formats := []payload.Format{amr, pcmu, {Codec: codec.AMRWB, PayloadType: 98, Modes: 1}}
			phones := []*phone{r.invite(amr), r.invite(pcmu), r.phone(pcmu)}
			var got, want []uint16
			radio := &ear{Stream: r.bridge.NewStream(nil)}
			radio.ConnectLocal(Local{Sink: numberSink{&got}, Codec: codec.IMBE})
			ears := []*ear{radio, &phones[0].ear, &phones[1].ear, &phones[2].ear}
			for step := range uint16(300) {
				e, p := ears[random.IntN(len(ears))], phones[random.IntN(len(phones))]
				switch random.IntN(12) {
				case 0:
					e.Permit(random.Uint32N(3))
				case 1:
					e.Mute()
				case 2, 3:
					e.SendFloor(floor.Message{Type: floor.Type(random.IntN(7)), Sequence: floor.Some(step)})
					if e == radio {
						want = append(want, step)
					}
				case 4:
					e.MoveTo(bridges[random.IntN(2)])
				case 5:
					p.remote.Format, p.remote.Hold = formats[random.IntN(3)], random.IntN(4) == 0
					p.answer()
				case 6:
					go radio.Speak(codec.Silence(codec.IMBE))
				case 7:
					time.Sleep(time.Duration(random.IntN(150)) * ms)
				default:
					p.next.SequenceNumber += uint16(random.IntN(5) - 2)
					p.inject(p.pack(codec.Silence(p.remote.Format.Codec)))
				}
			}
			r.plane.Close()
			equal(t, "floor messages", got, want)
			equal(t, "faults", r.dropped(panicked)+r.dropped(codecFailed)+r.dropped(sendFailed), 0)
		})
	}
}

type numberSink struct{ numbers *[]uint16 }

func (s numberSink) Floor(m floor.Message) { *s.numbers = append(*s.numbers, m.Sequence.Value) }
func (numberSink) Frame(codec.Frame)       {}
