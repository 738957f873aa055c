//go:build linux

package main

import "time"

// relayed is a set of one-to-one calls through one program.
type relayed struct {
	through   *process
	talkers   []*voice
	listeners []socket
	cpu       samples // for each packet, by round
	heard     reception
}

func (r *relayed) round(frames int) {
	before := r.through.cpu()
	sent := talk(frames, r.talkers...)
	r.cpu = append(r.cpu, microsEach(r.through.cpu()-before, frames*len(r.talkers)))
	deadline := time.Now().Add(lostAfter)
	for i, listener := range r.listeners {
		r.heard.collect(listener, sent[i], deadline)
	}
}

// relay alternates rounds of the same traffic through the server and through rtpengine.
func relay(t *trial) {
	calls := t.size(200, 2)
	theirs := startRTPEngine(t, calls)
	s := t.newSystem("relay")
	callers, callees := s.addUsers("caller", calls, ""), s.addUsers("callee", calls, "")
	s.start()
	c := s.newCrowd()
	ours := &relayed{through: s.process}
	for _, h := range c.register(callees) {
		ours.listeners = append(ours.listeners, h.voice.socket)
	}
	handsets := c.register(callers)
	t.each(calls, 16, func(i int) { handsets[i].call(privateCall, s.id(callees[i])) })
	for _, h := range handsets {
		ours.talkers = append(ours.talkers, &h.voice)
	}

	for _, r := range []*relayed{ours, theirs} {
		r.round(5) // each stream's first packet sets it up
		r.cpu, r.heard = nil, reception{}
	}
	for range t.size(7, 1) {
		ours.round(t.size(framesPerSecond, 5))
		theirs.round(t.size(framesPerSecond, 5))
	}
	t.note("CPU per packet", ours.cpu.median(), microseconds)
	t.note("rtpengine: CPU per packet", theirs.cpu.median(), microseconds)
	t.target("against rtpengine", ours.cpu.ratios(theirs.cpu).median(), times, 0.8)
	t.note("delay, p99", ours.heard.delays.percentile(99), milliseconds)
	t.note("rtpengine: delay, p99", theirs.heard.delays.percentile(99), milliseconds)
	t.target("packets lost", float64(ours.heard.lost), count, 0)
	t.note("rtpengine: packets lost", float64(theirs.heard.lost), count)
}
