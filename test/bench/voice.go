//go:build linux

package main

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

const (
	payloadType     = 96
	framesPerSecond = int(time.Second / codec.FrameTime)
	// lateAfter is how long a frame may be held up, in milliseconds: until the next is due.
	lateAfter = 20
	// lostAfter is how long a packet is waited for.
	lostAfter = 2 * time.Second
)

// sound is continuous speech, with no pauses to make a vocoder's work light.
func sound() (pcm []int16) {
	for _, clip := range []speech.Clip{speech.Engine, speech.Dispatch} {
		pcm = append(pcm, clip.Samples()...)
	}
	return pcm
}

var (
	amrFrames  = sync.OnceValues(func() ([]codec.Frame, error) { return codec.Encode(codec.AMRWB, sound(), speech.Rate) })
	imbeFrames = sync.OnceValues(func() ([]codec.Frame, error) { return codec.Encode(codec.IMBE, sound(), speech.Rate) })
)

// voice is an RTP socket that talks AMR-WB 12.65.
type voice struct {
	socket
	to   netip.AddrPort
	sent int
}

func (v *voice) nextPacket() []byte {
	frames, err := amrFrames()
	v.t.check(err, "encoding speech")
	format := payload.Format{Codec: codec.AMRWB, PayloadType: payloadType}
	packet := append(make([]byte, 0, 64), 0x80, payloadType)
	packet = binary.BigEndian.AppendUint16(packet, uint16(v.sent))
	packet = binary.BigEndian.AppendUint32(packet, uint32(v.sent)*format.Ticks(codec.FrameTime))
	packet = binary.BigEndian.AppendUint32(packet, uint32(v.addr.Port()))
	packet, err = format.Append(packet, frames[v.sent%len(frames)])
	v.t.check(err, "packing speech")
	v.sent++
	return packet
}

// talk has each voice send n frames in real time, spread evenly over the frame
// time as unrelated talkers are. It returns when each voice sent each frame.
func talk(n int, voices ...*voice) [][]time.Time {
	start, sent := time.Now(), make([][]time.Time, len(voices))
	for frame := range n {
		for i, v := range voices {
			packet := v.nextPacket()
			sleepUntil(start.Add(time.Duration(frame*len(voices)+i) * codec.FrameTime / time.Duration(len(voices))))
			sent[i] = append(sent[i], v.send(packet, v.to))
		}
	}
	sleepUntil(start.Add(time.Duration(n) * codec.FrameTime))
	return sent
}

// reception is what listeners have heard.
type reception struct {
	delays samples // in milliseconds
	lost   int
}

// collect reads what a listener got of the frames sent, waiting until a deadline for the last.
func (r *reception) collect(listener socket, sent []time.Time, deadline time.Time) {
	var first uint16
	heard := 0
	for ; heard < len(sent); heard++ {
		a, ok := listener.next(time.Until(deadline))
		if !ok {
			break
		}
		if heard == 0 {
			first = a.sequence()
		}
		// If the first is lost, the rest seem later than they were.
		r.delays = append(r.delays, ms(a.at.Sub(sent[min(int(a.sequence()-first), len(sent)-1)])))
	}
	r.lost += len(sent) - heard
}

// running is a group call whose caller has the floor.
type running struct {
	talker    *handset
	listeners []*handset
}

// startCall registers a group's members, and returns once all hear the first of them.
func (c *crowd) startCall(group string, members []string) running {
	handsets := c.register(members)
	call := running{handsets[0], handsets[1:]}
	call.talker.call(groupCall, group)
	c.last(c.invited, len(call.listeners))
	call.warmUp()
	return call
}

// warmUp talks until every listener hears, and discards what they heard.
func (r running) warmUp() {
	for _, h := range r.listeners {
		for len(h.voice.drain()) == 0 {
			talk(1, &r.talker.voice)
		}
	}
	// One that answered late is still being played its backlog.
	for quiet := false; !quiet; {
		r.talker.t.sleep(10 * codec.FrameTime)
		quiet = true
		for _, h := range r.listeners {
			quiet = len(h.voice.drain()) == 0 && quiet
		}
	}
}

func (r running) collect(into *reception, sent []time.Time) {
	deadline := time.Now().Add(lostAfter)
	for _, h := range r.listeners {
		into.collect(h.voice.socket, sent, deadline)
	}
}

// witness is a small call that goes on while the server is busy with something else.
type witness struct {
	system  *system
	group   string
	members []string
}

func (s *system) addWitness() witness {
	group, members := s.addTeam("witness", 11, "")
	return witness{s, group, members}
}

// start returns a function that ends the speech and reports how it fared.
func (w witness) start() (finish func()) {
	t, call := w.system.t, w.system.newCrowd().startCall(w.group, w.members)
	var heard reception
	stop := t.meanwhile(func() { call.collect(&heard, talk(framesPerSecond/2, &call.talker.voice)[0]) })
	return func() {
		stop()
		t.note("running voice: packets heard", float64(len(heard.delays)), count)
		t.note("running voice: delay, p99", heard.delays.percentile(99), milliseconds)
		t.target("running voice: delay, worst", heard.delays.worst(), milliseconds, lateAfter)
		t.target("running voice: packets lost", float64(heard.lost), count, 0)
	}
}
