//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

const (
	// P25 carries speech nine frames at a time.
	lduFrames = 9
	lduTime   = lduFrames * codec.FrameTime
	// jitterBuffer is the link's default, which the benchmark leaves alone.
	jitterBuffer = 60 * time.Millisecond
)

// talkpaths is what became of speech between AMR-WB handsets and P25 radios.
type talkpaths struct {
	// For each frame, the milliseconds that it took beyond the link's framing and the jitter buffer.
	fromRadio, toRadio samples
	lost               int
	cores              float64
}

func transcode(t *trial) {
	pairs := t.size(25, 1)
	p := carry(t, pairs, t.size(55, 2))
	all := slices.Concat(p.fromRadio, p.toRadio)
	name := fmt.Sprintf("%d talkpaths: ", 2*pairs)
	t.target(name+"CPU", p.cores, cores, 1.5)
	t.note(name+"added delay, p99", all.percentile(99), milliseconds)
	t.note(name+"added delay, worst", all.worst(), milliseconds)
	t.target(name+"frames late", all.over(lateAfter), count, 0)
	t.target(name+"frames lost", float64(p.lost), count, 0)
}

func delay(t *trial) {
	p := carry(t, 1, t.size(28, 2))
	t.note("radio to handset: added, median", p.fromRadio.median(), milliseconds)
	t.target("radio to handset: added, worst", p.fromRadio.worst(), milliseconds, 20)
	t.note("handset to radio: added, median", p.toRadio.median(), milliseconds)
	t.target("handset to radio: added, worst", p.toRadio.worst(), milliseconds, 20)
	t.target("frames lost", float64(p.lost), count, 0)
}

// carry runs pairs of talkpaths, one each way, for the length of some LDUs.
func carry(t *trial, pairs, ldus int) (p talkpaths) {
	town, err := dvmsim.Start(dvmsim.Config{Address: netip.AddrPortFrom(rig.Host(), 62031).String(), Password: rig.Password})
	t.check(err, "starting the radio network")
	t.atEnd(town.Close)
	s := t.newSystem("radio")
	s.more = fmt.Sprintf("links: [{name: town, type: dvm, address: %q, peer_id: 9000200, password: %s, radio_id: 7000}]", town.Address(), rig.Password)
	var groups, users []string
	for i := range 2 * pairs {
		group, member := s.addTeam(fmt.Sprint("tg", i), 1, fmt.Sprintf(", talkgroups: [{link: town, id: %d}]", talkgroup(i)))
		groups, users = append(groups, group), append(users, member...)
	}
	s.start()
	t.until(func() bool { return s.lists("/v1/links", "up") })
	handsets := s.newCrowd().register(users)
	frames := ldus * lduFrames
	speech, err := imbeFrames()
	t.check(err, "encoding speech")
	speech = slices.Repeat(speech, frames/len(speech)+1)[:frames]

	// The first half talk to radios, and the second half listen to them.
	var talkers []*voice
	for i, h := range handsets[:pairs] {
		h.call(groupCall, groups[i])
		talkers = append(talkers, &h.voice)
	}
	start, cpu, keyed := time.Now(), s.cpu(), make([]time.Time, pairs)
	radios := t.spawn(func() {
		t.each(pairs, pairs, func(i int) {
			t.sleep(time.Duration(i) * lduTime / time.Duration(pairs))
			keyed[i] = time.Now()
			t.check(town.Talk(t.ctx, lmr.Transmission{Source: lmr.UnitID(1001 + i), Talkgroup: talkgroup(pairs + i)}, speech), "keying a radio")
		})
	})
	sent := talk(frames, talkers...)
	p.cores = float64(s.cpu()-cpu) / float64(time.Since(start))
	for _, h := range handsets[:pairs] {
		h.sendFloor(floorRelease)
	}
	receive(t, radios)

	var heard reception
	for i := range pairs {
		p.noteTransmission(t, town, talkgroup(i), sent[i])
		due := make([]time.Time, frames)
		for n := range due {
			due[n] = keyed[i].Add(lduTime + jitterBuffer + time.Duration(n)*codec.FrameTime)
		}
		heard.collect(handsets[pairs+i].voice.socket, due, time.Now().Add(lostAfter))
	}
	p.fromRadio, p.lost = heard.delays, p.lost+heard.lost
	return p
}

func talkgroup(i int) lmr.TalkgroupID { return lmr.TalkgroupID(101 + i) }

// noteTransmission times each LDU from when the handset sent the last frame in it.
func (p *talkpaths) noteTransmission(t *trial, town *dvmsim.Network, tg lmr.TalkgroupID, sent []time.Time) {
	heard, err := town.Next(t.ctx, tg)
	t.check(err, "waiting for a key-up")
	recording, err := heard.Wait(t.ctx)
	t.check(err, "waiting for an unkey")
	filler, n, waiting := codec.Silence(codec.IMBE).Data, 0, 0
	for i, f := range recording.Frames {
		switch {
		case n == len(sent) || bytes.Equal(f.Data, filler):
		case len(f.Data) == 0:
			p.lost++
			n++
		default:
			waiting++
			n++
		}
		for ; i%lduFrames == lduFrames-1 && waiting > 0; waiting-- {
			p.toRadio = append(p.toRadio, ms(recording.Arrivals[i].Sub(sent[n-1])-jitterBuffer))
		}
	}
	p.lost += len(sent) - n
}
