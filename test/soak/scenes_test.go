package soak

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/usrpsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/relay"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

var codecs = []codec.Codec{codec.AMRWB, codec.Opus, codec.PCMU, codec.PCMA}

// phraseFrames is the length of all that is said in a scene: four P25 LDUs.
const phraseFrames = 36

// longestStall tells a phrase that a starved machine has drawn out from one whose timestamps have leapt.
const longestStall = 5 * time.Second

var phrases = sync.OnceValue(func() map[codec.Codec][]codec.Frame {
	all := map[codec.Codec][]codec.Frame{}
	for _, c := range append(codecs, codec.IMBE) {
		frames, err := codec.Encode(c, speech.Engine.Samples(), speech.Rate)
		if err != nil {
			panic(err)
		}
		all[c] = frames[:phraseFrames]
	}
	return all
})

// using gives the round's nth phone its codec.
func (s scene) using(n int) func(*client.Config) {
	return func(c *client.Config) { c.Media.Codecs = []codec.Codec{codecs[(s.number+n)%len(codecs)]} }
}

// phone registers a user until the scene ends.
func (s scene) phone(name string, n int) *rig.Phone {
	return s.logOffLater(s.server.Phone(name, s.using(n)))
}

func (s scene) logOffLater(p *rig.Phone) *rig.Phone {
	s.Cleanup(func() { logOff(s.T, p) })
	return p
}

func (s scene) radio(talkgroup lmr.TalkgroupID) lmr.Transmission {
	return lmr.Transmission{Source: lmr.UnitID(talkgroup)*10 + lmr.UnitID(s.number%3), Talkgroup: talkgroup}
}

func say(t *testing.T, call *client.Call, frames []codec.Frame) {
	t.Helper()
	rig.Must(t, call.RequestFloor(rig.Context(t)))
	_, err := call.Send(rig.Context(t), frames)
	rig.Must(t, err)
	rig.Must(t, call.ReleaseFloor(rig.Context(t)))
}

func (s scene) say(call *client.Call) { s.Helper(); say(s.T, call, phrases()[call.Codec()]) }

// whole waits for all of a phrase, which comes in several parts if a starved machine stalls its talker.
func (s scene) whole(listener string, next func() (frames int, err error)) {
	s.Helper()
	for heard := 0; heard < phraseFrames; {
		frames, err := next()
		if heard += frames; err != nil {
			s.Fatalf("%s heard %d frames of %d: %v", listener, heard, phraseFrames, err)
		}
	}
}

func (s scene) hears(p *rig.Phone) (last client.Burst) {
	s.Helper()
	s.whole(p.User(), func() (_ int, err error) {
		last, err = client.Next[client.Burst](rig.Context(s), p.Client)
		return len(last.Frames), err
	})
	return last
}

func (s scene) townHears(talkgroup lmr.TalkgroupID) {
	s.Helper()
	s.whole(fmt.Sprint("talkgroup ", talkgroup), func() (int, error) {
		heard, err := s.town.Next(rig.Context(s), talkgroup)
		if err != nil {
			return 0, err
		}
		recording, err := heard.Wait(rig.Context(s))
		return len(recording.Frames), err
	})
}

func (s scene) awaitTown() {
	rig.Must(s, s.town.WaitLogin(rig.Context(s), 9000200))
	s.gateway.Await("/v1/links", rig.Object{"name": "town", "state": "up"})
}

// regroup joins a group of each system, by REST or from a phone.
func regroup(s scene) {
	fire, ems := s.server.ID("fire"), s.gateway.ID("ems")
	chief, medic := s.phone("chief", 0).Join(fire), s.phone("medic", 1).Join(ems)
	s.awaitTown()
	name := fmt.Sprint("incident", s.number%5)
	r := client.Regroup{ID: s.server.ID(name), Preconfigured: s.server.ID("incident"), Groups: []string{fire, ems}}
	if s.number%2 == 0 {
		s.server.Regroup(name, r.Groups...)
	} else {
		rig.Must(s, chief.CreateRegroup(rig.Context(s), r))
	}
	defer func() {
		s.server.Cancel(r.ID)
		medic.ToldOfRemoval(r.ID)
	}()
	chief.Told(r.ID)
	medic.Told(r.ID)
	s.say(chief.Call(r.ID))
	s.hears(medic)
	s.townHears(101)
	s.townHears(102)
}

func patch(s scene) {
	officer, driver := s.phone("officer", 2).Join(s.server.ID("police")), s.phone("driver", 3).Join(s.gateway.ID("roads"))
	s.awaitTown()
	s.town.Patch(dvmsim.Patch{Name: "Crash", Talkgroups: []lmr.TalkgroupID{103, 104}, Repeat: true})
	id := s.gateway.Await("/v1/regroups", rig.Object{"origin": "console", "state": "active"})["id"].(string)
	defer func() {
		s.town.Unpatch("Crash")
		officer.ToldOfRemoval(id)
	}()
	officer.Told(id)
	driver.Told(id)
	rig.Must(s, s.town.Talk(rig.Context(s), s.radio(104), phrases()[codec.IMBE]))
	s.hears(officer)
	s.hears(driver)
}

func overISSI(s scene) {
	trooper := s.phone("trooper", 0).Join(s.gateway.ID("patrol"))
	rig.Must(s, s.state.WaitRegistered(rig.Context(s), 201))
	rig.Must(s, s.state.Talk(rig.Context(s), s.radio(201), phrases()[codec.IMBE]))
	s.say(s.hears(trooper).Call)
	s.whole("the RFSS", func() (int, error) {
		heard, err := s.state.Hear(rig.Context(s), 201)
		if err != nil {
			return 0, err
		}
		frames, err := heard.Wait(rig.Context(s))
		return len(frames), err
	})
}

func overUSRP(s scene) {
	lookout := s.phone("lookout", 2).Join(s.gateway.ID("ridge"))
	s.gateway.Await("/v1/links", rig.Object{"name": "hill", "state": "up"})
	rig.Must(s, s.hill.Talk(rig.Context(s), usrpsim.Speech{Frames: phrases()[codec.PCMU]}))
	s.say(s.hears(lookout).Call)
	s.whole("the repeater", func() (int, error) {
		heard, err := s.hill.Hear(rig.Context(s))
		return len(heard.PCM) / 160, err
	})
}

// mixCodecs has a talker whose RTP numbers wrap in mid-phrase heard in every codec. Every other call is an emergency.
func mixCodecs(s scene) {
	office := s.server.ID("office")
	talker, path := relay.Phone(s, s.server, "clerk0", s.using(0))
	s.logOffLater(talker).Join(office)
	wraps := &relay.Wraps{From: relay.Near, Soon: true}
	path.SetFilter(wraps.Filter)
	var listeners []*rig.Phone
	for n := 1; n < len(codecs); n++ {
		listeners = append(listeners, s.phone(fmt.Sprint("clerk", n), n).Join(office))
	}
	urgency := []client.Urgency{client.Normal, client.Emergency}[s.number%2]
	call := talker.Call(office, client.CallOptions{Urgency: urgency})
	for _, p := range listeners {
		p.Answered(office)
	}
	s.say(call)
	for _, p := range listeners {
		if burst := s.hears(p); burst.Lost > 0 || burst.Duration() > longestStall {
			s.Errorf("across the wrap %s heard %d frames of %d, and lost %d", p.User(), len(burst.Frames), phraseFrames, burst.Lost)
		}
	}
	if wraps.Sequence.Load() != 1 || wraps.Timestamp.Load() != 1 {
		s.Errorf("the sequence wrapped %d times and the timestamp %d, want once each", wraps.Sequence.Load(), wraps.Timestamp.Load())
	}
	if urgency == client.Emergency {
		rig.Must(s, call.CancelUrgency(rig.Context(s)))
	}
}

func privateCall(s scene) {
	caller, callee := s.phone("caller", 0), s.phone("callee", s.number/len(codecs))
	call, err := caller.CallUser(rig.Context(s), callee.User(), client.CallOptions{})
	rig.Must(s, err)
	s.say(call)
	s.say(s.hears(callee).Call)
	s.hears(caller)
}
