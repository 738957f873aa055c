package ptt

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/capture"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25rtp"
)

const (
	home, serving = true, false
	ms            = time.Millisecond
)

// rig runs a session on a fake clock and writes down all that it does.
type rig struct {
	*testing.T
	s         *Session
	now, next time.Time
	over      error
	log       []string
	last      p25rtp.Packet
	frames    [][]byte
	open      int
	refuse    error // from Receive and Write
}

func newRig(t *testing.T, isHome bool, change ...func(*Config)) *rig {
	r := &rig{T: t, now: time.Unix(1e9, 0)}
	cfg := Config{
		Home: isHome, Talkgroup: 101, Talker: p25rtp.ControlWord{WACN: 1, System: 2, Priority: 4},
		Heartbeat: 10 * time.Second, Handler: r, Drops: drops.New(zerolog.Nop()), Silence: [11]byte{0x51},
		Send: func(p *p25rtp.Packet) { r.last = *p; r.note("%v %d", p.Type, p.TSN) },
	}
	for _, f := range change {
		f(&cfg)
	}
	r.s = New(r.now, cfg)
	r.advance()
	r.expect("query 0")
	return r
}

func (r *rig) note(format string, args ...any) { r.log = append(r.log, fmt.Sprintf(format, args...)) }

func (r *rig) expect(want string) {
	r.Helper()
	if got := strings.Join(r.log, ", "); got != want {
		r.Fatalf("\n got: %s\nwant: %s", got, want)
	}
	r.log = nil
}

func (r *rig) advance() {
	if r.over != nil {
		return
	}
	if r.next, r.over = r.s.Advance(r.now); r.over != nil {
		r.s.Close(r.now, r.over)
	} else if !r.next.After(r.now) {
		r.Fatal("the session would spin")
	}
}

// wait wakes the session only when it has asked to be woken.
func (r *rig) wait(d time.Duration) {
	end := r.now.Add(d)
	for r.over == nil && !r.next.After(end) {
		r.now = r.next
		r.advance()
	}
	r.now = end
}

func (r *rig) handle(p p25rtp.Packet, missing int) {
	r.s.handle(r.now, &p, missing)
	r.advance()
}

// peer sends a packet of the spurt tsn, whose talker is unit 1000+tsn.
func (r *rig) peer(kind p25rtp.Type, tsn p25rtp.TSN, change ...func(*p25rtp.Packet)) {
	p := packet(kind, tsn)
	for _, f := range change {
		f(&p)
	}
	r.handle(p, 0)
}

func packet(kind p25rtp.Type, tsn p25rtp.TSN) p25rtp.Packet {
	p := p25rtp.Packet{Type: kind, TSN: tsn, Talker: p25rtp.ControlWord{Unit: 1000 + lmr.UnitID(tsn)}}
	if kind == p25rtp.Progress {
		p.Voice = []p25rtp.Voice{{Algorithm: p25rtp.Clear}}
	}
	return p
}

func losing(p *p25rtp.Packet) { p.Losing = true }

func (r *rig) key(emergency bool) {
	r.s.Key(r.now, lmr.Transmission{Source: 7000, Emergency: emergency}, func(err error) { r.note("report %v", err) })
	r.advance()
}

func (r *rig) speak() { r.s.Speak([11]byte{1}, false); r.advance() }

func (r *rig) Notify(e lmr.Event) { r.note("skipped %d", e.(lmr.Skipped).Transmission.Source) }

func (r *rig) Receive(t lmr.Transmission) (lmr.Stream, error) {
	r.note("receive %d%s", t.Source, map[bool]string{true: "!"}[t.Emergency])
	if r.refuse != nil {
		return nil, r.refuse
	}
	r.open++
	return stream{r, t.Source}, nil
}

type stream struct {
	*rig
	source lmr.UnitID
}

func (s stream) Write(f codec.Frame) error {
	if s.refuse == nil {
		s.frames = append(s.frames, slices.Clone(f.Data))
	}
	return s.refuse
}

func (s stream) Close() error { s.open--; s.note("close %d", s.source); return nil }

func (r *rig) expectFrames(n int) {
	r.Helper()
	if len(r.frames) != n {
		r.Fatalf("%d frames were heard, want %d", len(r.frames), n)
	}
}

func TestServingTalksOnlyAfterAGrant(t *testing.T) {
	r := newRig(t, serving)
	r.key(true)
	if p := r.last; p.Options != 0x84 || p.Talker != (p25rtp.ControlWord{WACN: 1, System: 2, Unit: 7000, Priority: 0x24}) {
		t.Errorf("the emergency request is %+v", p)
	}
	r.speak()
	r.wait(500 * ms)
	r.expect("request 2, request 2")
	r.peer(p25rtp.Wait, 2)
	r.wait(4999 * ms)
	r.expect("")
	r.wait(ms)
	r.peer(p25rtp.Grant, 2)
	r.wait(360 * ms)
	r.peer(p25rtp.Grant, 2)
	r.expect("request 2, report <nil>, request 2")

	r.speak()
	if !r.last.HasHeader || r.last.Header.Group != 101 {
		t.Errorf("the first frame has no header word: %+v", r.last)
	}
	r.s.Speak([11]byte{}, true)
	if v := r.last.Voice[0]; r.last.HasHeader || v.Position != 1 || !v.Lost || v.IMBE[0] != 0x51 {
		t.Errorf("a lost second frame went as %+v", r.last)
	}
	r.key(false)
	r.s.Unkey(r.now)
	r.advance()
	r.wait(time.Second)
	r.expect("progress 2, progress 2, report " + lmr.ErrBusy.Error() + ", end 2, end 2, end 2, end 2")
	r.peer(p25rtp.Grant, 2)
	r.key(false)
	r.expect("end 2, request 4")
}

func TestServingLosesTheFloor(t *testing.T) {
	const preempted = "end 2, report the transmission was pre-empted"
	for _, c := range []struct {
		granted bool
		kind    p25rtp.Type
		tsn     p25rtp.TSN
		want    string
	}{
		{false, p25rtp.Deny, 2, "end 2, report the transmission was denied"},
		{false, p25rtp.Start, 1, "receive 1001"},
		{true, p25rtp.Deny, 2, preempted},
		{true, p25rtp.Mute, 2, preempted},
		{true, p25rtp.Start, 1, preempted + ", receive 1001"},
		{true, p25rtp.Deny, 4, ""},
	} {
		r := newRig(t, serving)
		r.key(false)
		if c.granted {
			r.peer(p25rtp.Grant, 2)
		}
		r.log = nil
		r.peer(c.kind, c.tsn)
		r.expect(c.want)
	}
}

func TestServingKeepsAGrantAgainstLosersAndEchoes(t *testing.T) {
	r := newRig(t, serving)
	r.peer(p25rtp.Progress, 1)
	r.key(false)
	r.peer(p25rtp.Grant, 2)
	r.expect("receive 1001, request 2, close 1001, report <nil>")
	r.peer(p25rtp.Progress, 1)
	r.peer(p25rtp.Progress, 3, losing)
	r.peer(p25rtp.Progress, 5, func(p *p25rtp.Packet) { p.Talker = p25rtp.ControlWord{WACN: 1, System: 2, Unit: 7000} })
	r.expect("")
	r.peer(p25rtp.Progress, 3)
	r.expect("end 2, report the transmission was pre-empted, receive 1003")
	r.expectFrames(2)
}

func TestLosingAudioIsHeardOnceTheWinnerEnds(t *testing.T) {
	for _, role := range []bool{home, serving} {
		r := newRig(t, role)
		r.peer(p25rtp.Progress, 1, losing)
		r.peer(p25rtp.Progress, 3)
		r.peer(p25rtp.Progress, 1, losing)
		r.peer(p25rtp.End, 3)
		r.peer(p25rtp.Progress, 1, losing)
		r.expect("receive 1001, close 1001, receive 1003, close 1003, receive 1001")
		r.expectFrames(3)
	}
}

func TestUnansweredRequestEndsTheCall(t *testing.T) {
	r := newRig(t, serving)
	r.key(false)
	r.wait(2 * time.Second)
	r.expect("request 2, request 2, request 2, request 2, end 2, report " + ErrSilent.Error())
}

func TestHomeGrantsWhatTheHandlerTakes(t *testing.T) {
	r := newRig(t, home)
	r.peer(p25rtp.Request, 2, func(p *p25rtp.Packet) { p.Options = p25rtp.Emergency })
	r.peer(p25rtp.Request, 2)
	r.peer(p25rtp.Progress, 2)
	r.expect("receive 1002!, grant 2, grant 2")

	r.refuse = lmr.ErrPreempted
	r.peer(p25rtp.Progress, 2)
	r.peer(p25rtp.Progress, 2)
	r.expect("close 1002, deny 2")
	r.wait(500 * ms)
	r.peer(p25rtp.Progress, 2)
	r.expect("deny 2, mute 2")

	r.peer(p25rtp.Request, 4)
	r.peer(p25rtp.Request, 4)
	r.expect("receive 1004, deny 4, deny 4")
	r.refuse, r.s.Emergency = nil, true
	r.peer(p25rtp.End, 4)
	r.peer(p25rtp.Request, 4)
	r.expect("receive 1004!, grant 4")
	r.expectFrames(1)
}

func TestHomeGrantsOneTalkerAtATime(t *testing.T) {
	emergency := func(p *p25rtp.Packet) { p.Options |= p25rtp.Emergency }
	r := newRig(t, home)
	r.peer(p25rtp.Request, 2)
	r.peer(p25rtp.Request, 4)
	r.expect("receive 1002, grant 2, deny 4")
	r.peer(p25rtp.Request, 6, func(p *p25rtp.Packet) { p.Talker.Unit = 1002 }) // the end of 2 was lost
	r.expect("close 1002, receive 1002, grant 6")
	r.peer(p25rtp.Request, 8, emergency)
	r.peer(p25rtp.Request, 10, emergency)
	r.expect("close 1002, receive 1008!, grant 8, deny 10")

	r = newRig(t, home)
	r.key(false)
	r.peer(p25rtp.Request, 2)
	r.peer(p25rtp.Request, 4, emergency)
	r.expect("start 1, report <nil>, deny 2, receive 1004!, grant 4")
}

func TestHomeHoldsSpeechWhileTheCallIsInDoubt(t *testing.T) {
	doubted := func() *rig {
		r := newRig(t, home)
		r.peer(p25rtp.Heartbeat, 0)
		r.s.Probe(r.now)
		r.key(false)
		r.expect("start 1, query 0")
		return r
	}
	r := doubted()
	r.peer(p25rtp.Heartbeat, 0)
	r.expect("report <nil>")

	r = doubted()
	if r.wait(attempts * repeatInterval); r.log[len(r.log)-1] != fmt.Sprint("report ", ErrSilent) || slices.Contains(r.log, "report <nil>") {
		t.Errorf("in a dead call: %v", r.log)
	}
}

func TestHomeDelaysARequest(t *testing.T) {
	r := newRig(t, home, func(c *Config) { c.Delay = func(lmr.TalkgroupID) time.Duration { return 4 * time.Second } })
	r.peer(p25rtp.Request, 2)
	r.wait(3999 * ms)
	r.expect("wait 2")
	r.wait(time.Second)
	r.expect("receive 1002, grant 2")
}

func TestHomeObeysMute(t *testing.T) {
	r := newRig(t, home)
	r.key(false)
	r.speak()
	r.expect("start 1, report <nil>, progress 1")
	r.peer(p25rtp.Mute, 1)
	r.speak()
	r.wait(500 * ms)
	r.expect("heartbeat 1, heartbeat 1")
	if !r.last.Muted {
		t.Error("the heartbeat does not say that the spurt is muted")
	}
	r.peer(p25rtp.Unmute, 1)
	r.speak()
	r.expect("heartbeat 1, progress 1")
	if r.last.Muted || r.last.Voice[0].Position != 2 {
		t.Errorf("speech resumed as %+v", r.last)
	}
}

func TestMutedSpurtIsKeptAndUnmuted(t *testing.T) {
	r := newRig(t, serving)
	r.peer(p25rtp.Progress, 1)
	r.peer(p25rtp.Heartbeat, 1, func(p *p25rtp.Packet) { p.Muted = true })
	r.wait(1999 * ms)
	r.expect("receive 1001, unmute 1")
	r.wait(ms)
	r.expect("close 1001")
}

func TestLostEndAndLateEntry(t *testing.T) {
	r := newRig(t, serving)
	r.peer(p25rtp.Start, 1)
	r.wait(2999 * ms)
	r.peer(p25rtp.Progress, 1)
	r.wait(time.Second)
	r.peer(p25rtp.Progress, 1)
	r.expect("receive 1001, close 1001, receive 1001")
}

func TestLostFramesAreCounted(t *testing.T) {
	for _, c := range []struct{ position, missing, want int }{
		{3, 2, 2},
		{1, 1, 0}, // a heartbeat
		{4, 1, 3}, // a bundle
		{3, 20, 20},
		{9, 0, 0}, // the sender's own skip
		{1, 3000, 50},
	} {
		r := newRig(t, serving)
		r.peer(p25rtp.Progress, 1)
		p := packet(p25rtp.Progress, 1)
		p.Voice[0].Position = uint8(c.position)
		r.handle(p, c.missing)
		r.expectFrames(c.want + 2)
		if heard := slices.DeleteFunc(r.frames, func(f []byte) bool { return f == nil }); len(heard) != 2 {
			t.Errorf("%+v: %d frames have data", c, len(heard))
		}
	}
}

func TestReordering(t *testing.T) {
	r := newRig(t, serving)
	arrive := func(kind p25rtp.Type, n int) {
		p := packet(kind, 1)
		if kind == p25rtp.Progress {
			p.Voice[0].Position, p.Voice[0].IMBE[0] = uint8(n%18), byte(n)
		}
		r.s.Receive(r.now, uint16(65534+n), &p) // across the wrap
		r.advance()
	}
	arrive(p25rtp.Progress, 0)
	arrive(p25rtp.End, 6)
	for _, n := range []int{2, 1, 1, 5} {
		arrive(p25rtp.Progress, n)
	}
	r.expectFrames(3)
	r.wait(80 * ms)
	arrive(p25rtp.Progress, 3) // too late to open a spurt
	r.expect("receive 1001, close 1001")
	arrive(p25rtp.Progress, 60007) // renumbered
	r.expect("receive 1001")

	var got string
	for _, f := range r.frames {
		got += fmt.Sprintf("%x ", f[:min(len(f), 1)])
	}
	if totals := fmt.Sprint(r.s.cfg.Drops.Totals()); got != "00 01 02   05 67 " || totals != "map[duplicate:1 late:1 lost:2]" {
		t.Errorf("heard %q, with drops %s", got, totals)
	}
}

type discard struct{ lmr.Handler }

func (discard) Receive(lmr.Transmission) (lmr.Stream, error) { return discard{}, nil }
func (discard) Write(codec.Frame) error                      { return nil }
func (discard) Close() error                                 { return nil }

func TestSpeechAllocatesNothing(t *testing.T) {
	r := newRig(t, home)
	buf, p := make([]byte, 0, 200), packet(p25rtp.Progress, 2)
	r.s.cfg.Handler, r.s.cfg.Send = discard{}, func(p *p25rtp.Packet) { buf = p.Append(buf[:0]) }
	r.key(false)
	wire, seq := p.Append(nil), uint16(0)
	if n := testing.AllocsPerRun(100, func() {
		if seq++; p.Unmarshal(wire) != nil {
			t.Fail()
		}
		r.s.Receive(r.now, seq, &p)
		r.speak()
	}); n != 0 {
		t.Errorf("%v allocations for a frame each way", n)
	}
}

func TestEncryptedSpeechIsNeverPassedOn(t *testing.T) {
	header := func(a p25rtp.Algorithm) func(*p25rtp.Packet) {
		return func(p *p25rtp.Packet) { p.HasHeader, p.Header.Algorithm = true, a }
	}
	sync := func(p *p25rtp.Packet) { p.Voice[0].Algorithm = 0x84 }
	for _, sign := range []func(*p25rtp.Packet){func(p *p25rtp.Packet) { p.Options = p25rtp.Protected }, header(0x84), sync} {
		r := newRig(t, home)
		r.peer(p25rtp.Request, 2)
		r.peer(p25rtp.Progress, 2, sign)
		r.peer(p25rtp.Progress, 2, sign)
		r.peer(p25rtp.Progress, 2)
		r.expect("receive 1002, grant 2, close 1002, skipped 1002")
		r.expectFrames(0)
	}
	r := newRig(t, home)
	r.peer(p25rtp.Request, 2, header(0x84))
	r.key(false)
	r.peer(p25rtp.Request, 4, header(0x84))
	r.expect("skipped 1002, grant 2, start 1, report <nil>, deny 4")

	r = newRig(t, serving)
	r.peer(p25rtp.Progress, 1, header(p25rtp.Clear))
	r.peer(p25rtp.Progress, 1, sync) // damaged on the air
	r.expectFrames(2)
}

func TestHeartbeats(t *testing.T) {
	r := newRig(t, serving)
	r.s.Probe(r.now) // says nothing of a peer that has sent no heartbeat
	r.peer(p25rtp.HeartbeatQuery, 0, func(p *p25rtp.Packet) { p.Interval = 6 })
	r.wait(23 * time.Second)
	r.expect("heartbeat 0, heartbeat 0, heartbeat 0")
	if r.wait(time.Second); !errors.Is(r.over, ErrSilent) {
		t.Errorf("after four missed heartbeats: %v", r.over)
	}

	r = newRig(t, home)
	r.peer(p25rtp.Heartbeat, 0)
	r.key(false)
	r.speak()
	r.wait(2 * time.Second)
	r.expect("start 1, report <nil>, query 0, progress 1, query 0, query 0, query 0, end 1, report " + ErrSilent.Error())
}

func TestHangTimeRunsFromTheLastSpurt(t *testing.T) {
	r := newRig(t, home, func(c *Config) { c.HangTime = time.Second })
	r.key(false)
	r.wait(3 * time.Second)
	r.s.Unkey(r.now)
	r.advance()
	if r.wait(999 * ms); r.over != nil {
		t.Fatal(r.over)
	}
	if r.wait(ms); !errors.Is(r.over, ErrIdle) {
		t.Errorf("after the hang time: %v", r.over)
	}
}

// Each of NIST's traces is one spurt from a serving RFSS, and decodes to sound with pauses in it.
func TestTraces(t *testing.T) {
	for trace, want := range map[string]struct {
		log    string
		frames int
	}{
		capture.Origination: {"heartbeat 0, receive 0, close 0", 162},
		capture.VHFToUHF:    {"heartbeat 0, receive 197, grant 2, close 197", 117},
	} {
		r := newRig(t, home)
		packets := capture.RTP(t, trace)
		start := r.now
		for _, d := range packets {
			var outer rtp.Packet
			var p p25rtp.Packet
			if err := errors.Join(outer.Unmarshal(d.Payload), p.Unmarshal(outer.Payload)); err != nil {
				t.Fatal(err)
			}
			r.wait(start.Add(d.At.Sub(packets[0].At)).Sub(r.now))
			r.handle(p, 0)
		}
		r.expect(want.log)
		r.expectFrames(want.frames)
		checkSpeech(t, trace, r.frames)
	}
}

func checkSpeech(t *testing.T, trace string, imbe [][]byte) {
	t.Helper()
	var frames []codec.Frame
	for _, data := range imbe {
		frames = append(frames, codec.Frame{Codec: codec.IMBE, Data: data})
	}
	pcm, err := codec.Decode(frames, 8000)
	if err != nil {
		t.Fatal(err)
	}
	var levels []float64
	for tenth := range slices.Chunk(pcm, 800) {
		levels = append(levels, audio.Level(tenth))
	}
	// Misplaced bits decode to loud noise throughout, or to silence.
	if loud, quiet := slices.Max(levels), slices.Min(levels); loud < -35 || loud > -6 || quiet > loud-20 {
		t.Errorf("%s: levels in dBFS are %.0f", trace, levels)
	}
}

// Whatever arrives, in whatever order, silence then frees everything.
func FuzzNeverSticks(f *testing.F) {
	f.Add(true, []byte{0, 2, 2, 2, 11, 0, 5, 1, 12, 0, 14, 90, 2, 0x84, 15, 0, 2, 2})
	f.Add(false, []byte{11, 0, 7, 2, 1, 2, 12, 0, 4, 1, 2, 0x83, 13, 0, 14, 200, 8, 2})
	f.Fuzz(func(t *testing.T, isHome bool, script []byte) {
		r := newRig(t, isHome)
		for ; len(script) > 1 && r.over == nil; script = script[2:] {
			switch op, arg := script[0]%16, script[1]; op {
			case 11:
				r.key(arg&1 != 0)
			case 12:
				r.speak()
			case 13:
				r.s.Unkey(r.now)
				r.advance()
			case 14:
				r.wait(time.Duration(arg) * 10 * ms)
			case 15:
				r.refuse = map[bool]error{true: lmr.ErrBusy}[r.refuse == nil]
			default:
				p := packet(p25rtp.Type(op), p25rtp.TSN(arg&7))
				p.Losing, p.Muted, p.Options = arg&0x80 != 0, arg&0x20 != 0, p25rtp.ServiceOptions(arg)&p25rtp.Protected
				r.handle(p, int(arg>>3&3))
			}
		}
		if r.wait(firstFrameTimeout); r.open != 0 {
			t.Errorf("%d streams are open", r.open)
		}
		if r.wait(time.Minute); r.over == nil || r.s.out != nil {
			t.Error("the call outlived its peer")
		}
	})
}
