package dvm

import (
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/vectors"
)

func (b *bench) wantStatus(state lmr.State, detail string) {
	b.t.Helper()
	if s := b.link.Status(); s.State != state || !strings.Contains(s.Detail, detail) || detail == "" && s.Detail != "" {
		b.t.Errorf("the link is %s (%q), want %s (%q)", s.State, s.Detail, state, detail)
	}
}

func (b *bench) nak(reason byte) {
	b.queue(fne.Datagram{Kind: fne.NAK, Stream: 99, Payload: append(make([]byte, 11), reason)})
}

func TestConfigErrorsNameTheCause(t *testing.T) {
	for cause, spoil := range map[string]func(*Config){
		"HOST:PORT":     func(c *Config) { c.Address = "fne" },
		"1 to 65534":    func(c *Config) { c.Address = "fne:65535" },
		"peer ID":       func(c *Config) { c.PeerID = 0 },
		"the password":  func(c *Config) { c.Password = "" },
		"needs 32":      func(c *Config) { c.Key = make([]byte, 16) },
		"system ID":     func(c *Config) { c.SystemID = 0x1000 },
		"WACN":          func(c *Config) { c.WACN = 0x100000 },
		"radio ID":      func(c *Config) { c.RadioID = 1 << 24 },
		"ping interval": func(c *Config) { c.PingInterval = -1 },
		"REST interval": func(c *Config) { c.RESTInterval = -1 },
		"REST password": func(c *Config) { c.RESTURL = "http://fne:9990" },
		"REST URL":      func(c *Config) { c.RESTURL, c.RESTPassword = "fne:9990", "x" },
	} {
		cfg := Config{Address: "fne:62031", PeerID: 1, Password: "x"}
		spoil(&cfg)
		if _, err := New(cfg, zerolog.Nop()); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestLogin(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		first := b.out[0].Stream
		for kind, want := range map[fne.Kind]fne.Datagram{
			fne.Login: {Seq: 0, Payload: []byte("RPTL\x00\x89\x55\x09")},
			// The hash that a real FNE accepted for this salt and password.
			fne.Authorisation: {Seq: 1, Payload: vectors.Hex(t, "5250544b 00895509 1c70f69a280beacce0c1f174ec89baf38b7d7df2e6c42e90dbd3b7bcc26f647d")},
			fne.Configuration: {Seq: 0xFFFF, Payload: []byte("RPTC\x00\x00\x00\x00" +
				`{"identity":"CROSSPATCH","software":"CROSSPATCH","conventionalPeer":true,"peerClass":4}`)},
		} {
			want.Kind, want.Stream, want.Origin, want.Peer = kind, first, ourID, ourID
			equal(t, "step", b.take(kind)[0].Datagram, want)
		}
		b.pass(time.Hour)
		equal(t, "pings", len(b.take(fne.Ping)), 720)
		equal(t, "events", b.events, []lmr.Event{lmr.StateChanged{State: lmr.Up}})
		if err := b.link.Run(t.Context(), b.recorder); err == nil {
			t.Error("a second Run started")
		}
	})
}

func TestLoginClearsAHalfDoneAttempt(t *testing.T) {
	onBench(t, func(_ *testing.T, b *bench) { b.wantStatus(lmr.Up, "") }, func(b *bench) {
		b.answer = func(fne.Datagram) { b.nak(4); b.answerWith(b.answerWell) }
	})
}

func TestDuplicateACKIsNoLogin(t *testing.T) {
	onBench(t, func(_ *testing.T, b *bench) { b.wantStatus(lmr.Down, "NAK 3: wrong password") }, func(b *bench) {
		b.answer = func(d fne.Datagram) {
			if d.Kind != fne.Login {
				b.nak(3)
				return
			}
			for range 3 {
				b.answerWell(d)
			}
		}
	})
}

func TestListThatOvertakesTheLastACK(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		wantError(t, "Transmit", b.transmitError(phoneOn101), lmr.ErrDenied)
	}, func(b *bench) {
		b.answer = func(d fne.Datagram) {
			if d.Kind == fne.Configuration {
				b.queue(fne.Datagram{Kind: fne.InactiveTalkgroups, Payload: vectors.Hex(b.t, "000000000000 00000001 0000006501")})
			}
			b.answerWell(d)
		}
	})
}

func TestFault9StateFollowsPongs(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.answerWith(func(fne.Datagram) {})
		b.pass(4*ping + time.Second)
		b.wantStatus(lmr.Up, "")
		b.pass(ping)
		b.wantStatus(lmr.Down, "stopped answering pings")
		b.answerWith(b.answerWell)
		b.pass(5 * ping)
		equal(t, "events", eventsOf[lmr.StateChanged](b.recorder), []lmr.StateChanged{
			{State: lmr.Up}, {State: lmr.Down, Detail: "the FNE has stopped answering pings"}, {State: lmr.Up},
		})
	})
}

func TestFaults10And11RetryForEverWithBackOff(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.pass(time.Hour)
		b.wantStatus(lmr.Down, "no answer to the login")
		wantError(t, "Alarm", b.link.Alarm(lmr.Alarm{Unit: 1, Talkgroup: 1}), lmr.ErrDown)
		equal(t, "look-ups, one for each login", len(b.dials), len(b.take(fne.Login)))
		first, last := b.dials[1].Sub(b.dials[0]), b.dials[len(b.dials)-1].Sub(b.dials[len(b.dials)-2])
		if first > 6*time.Second || last < 20*time.Second || last > 25*time.Second {
			t.Errorf("attempts were %s apart at first, and %s in the end", first, last)
		}
		b.answerWith(b.answerWell)
		b.pass(25 * time.Second)
		b.wantStatus(lmr.Up, "")
	}, func(b *bench) { b.answer = func(fne.Datagram) {} })
}

func TestNAKsAreSettledByAPing(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		for reason := range byte(11) {
			b.nak(reason)
			b.pass(2 * ping)
		}
		equal(t, "logins", len(b.take(fne.Login)), 1)
		b.wantStatus(lmr.Up, "P25 traffic disabled")

		b.answerWith(func(fne.Datagram) {})
		for range 5 { // as a restarted FNE answers each LDU
			b.nak(3)
			b.pass(time.Second)
		}
		b.wantStatus(lmr.Down, "stopped answering")
	})
}

func TestAnnouncements(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		announced := func(what, want string) {
			t.Helper()
			out := b.take(fne.AffiliationTable)
			if len(out) == 0 {
				t.Fatalf("%s: nothing was announced", what)
			}
			equal(t, what, out[len(out)-1].Payload, vectors.Hex(t, want))
			equal(t, "port", out[0].to.Port(), 62031)
		}
		const both = "00000002 001b58 00 000065 00 9896e7 00 000067 00"
		announced("with no list", both)
		b.fromFNE(fne.ActiveTalkgroups, "000000000000 00000002 0000006501 0000006741")
		announced("only where needed", "00000001 001b58 00 000067 00")
		b.fromFNE(fne.FNEClosing, "00")
		b.pass(time.Second)
		announced("after the next login", both)
		b.link.Carry(nil)
		announced("withdrawn", "00000000")
	}, func(b *bench) { b.link.Carry([]lmr.TalkgroupID{103, 101}) })
}

func TestAlarmIsSent(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		wantError(t, "cancel", b.link.Alarm(lmr.Alarm{Unit: 1001, Talkgroup: 101, Cancel: true}), lmr.ErrUnsupported)
		wantError(t, "too large", b.link.Alarm(lmr.Alarm{Unit: 1001, Talkgroup: 1 << 16}), lmr.ErrUnsupported)
		wantError(t, "alarm", b.link.Alarm(lmr.Alarm{Unit: 1001, Talkgroup: 101}), nil)
		equal(t, "payload", b.take(fne.P25)[0].Payload, vectors.Hex(t, `50323544 27 0003e9 000065 0001 00 00 00 0bb800 00 0000 07 2d
			5575f5ff77ff 0000000000000000 054888b0e28345a22222d226681c88889c8aa60c8888202f7180 0000000000 0000000000000000`))
	})
}

func TestCapturedBlocksBecomeEvents(t *testing.T) {
	capture := vectors.Load(t, "tsdu")
	onBench(t, func(t *testing.T, b *bench) {
		b.nak(2)
		for _, v := range capture.Datagrams {
			if d, _ := (fne.Wire{}).Parse(v.Hex); v.Direction == "fne_to_peer" {
				d.Origin = siteID // the capture's sender has our ID
				b.deliver(d)
				b.deliver(d)
			}
		}
		affiliated, alarm := lmr.Affiliated{Unit: 1001, Talkgroup: 101}, lmr.Alarm{Unit: 1001, Talkgroup: 101}
		equal(t, "events", b.events, []lmr.Event{
			lmr.StateChanged{State: lmr.Up}, lmr.Patches{}, affiliated, affiliated, lmr.Deaffiliated{Unit: 1001}, alarm, alarm,
			patches(supergroup900(101, 102)), lmr.Patches{}, patches(supergroup900(101, 102)),
		})
	})
}

func TestRosterWeighsReportsAgainstTSDUs(t *testing.T) {
	site := func(peer fne.PeerID, radios ...fne.Affiliation) fne.PeerAffiliations {
		return fne.PeerAffiliations{Peer: peer, Affiliations: radios}
	}
	on := func(unit lmr.UnitID, tg lmr.TalkgroupID) fne.Affiliation {
		return fne.Affiliation{Unit: unit, Talkgroup: tg}
	}
	r, asked := roster{radios: map[lmr.UnitID]rosterEntry{}}, time.Now()
	r.hear(asked.Add(-time.Second), 1, 102)
	r.hear(asked.Add(-time.Second), 5, 105)
	r.hear(asked.Add(time.Second), 2, 103)
	r.hear(asked.Add(time.Second), 3, 0)
	event, changed := r.replace(report{asked: asked, peers: []fne.PeerAffiliations{
		site(1, on(1, 101), on(2, 101), on(3, 101), on(4, 101)), site(2, on(1, 102)), site(ourID, on(7000, 101)),
	}}, ourID)
	equal(t, "changed", changed, true)
	equal(t, "table", event.Table, []lmr.Affiliated{{Unit: 1, Talkgroup: 102}, {Unit: 2, Talkgroup: 103}, {Unit: 4, Talkgroup: 101}})

	_, changed = r.replace(report{asked: asked.Add(time.Minute), peers: []fne.PeerAffiliations{site(1, on(1, 102), on(2, 103), on(4, 101))}}, ourID)
	equal(t, "changed by the same table", changed, false)
}
