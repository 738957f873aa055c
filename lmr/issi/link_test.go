package issi_test

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/issisim"
)

const (
	theirs lmr.TalkgroupID = 101 // homed in the P25 system
	ours   lmr.TalkgroupID = 201
)

var up, down = lmr.StateChanged{State: lmr.Up}, lmr.StateChanged{State: lmr.Down}

func phone(id lmr.TalkgroupID) lmr.Transmission { return lmr.Transmission{Source: 7000, Talkgroup: id} }
func radio(id lmr.TalkgroupID) lmr.Transmission { return lmr.Transmission{Source: 1001, Talkgroup: id} }

func emergency(t lmr.Transmission) lmr.Transmission { t.Emergency = true; return t }

func startSim(t *testing.T, cfg issi.Config) (*issisim.RFSS, issi.Config) {
	t.Helper()
	sim, err := issisim.Start(issisim.Config{Home: []lmr.TalkgroupID{theirs}, Confirmed: cfg.Confirmed})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(sim.Crash)
	cfg.Address, cfg.Home = sim.Addr(), []lmr.TalkgroupID{ours}
	cfg.LocalRFSS, cfg.PeerRFSS = issisim.DefaultGatewayRFSS, issisim.DefaultRFSS
	return sim, cfg
}

// pair returns a link and a simulator, each registered with the other.
func pair(t *testing.T, cfg issi.Config) (*gateway, *issisim.RFSS) {
	t.Helper()
	t.Parallel()
	sim, cfg := startSim(t, cfg)
	g := startLink(t, cfg, theirs, ours)
	g.must(sim.WaitRegistered(g.ctx, theirs))
	g.must(sim.Register(g.ctx, ours))
	g.await(lmr.Affiliated{Talkgroup: ours})
	return g, sim
}

func (g *gateway) fails(err, want error) {
	g.Helper()
	if !errors.Is(err, want) {
		g.Fatalf("got %v, want %v", err, want)
	}
}

func (g *gateway) refused(t lmr.Transmission, want error) {
	g.Helper()
	_, err := g.Transmit(g.ctx, t)
	g.fails(err, want)
}

func (g *gateway) radiosHear(sim *issisim.RFSS, t lmr.Transmission, want []codec.Frame) {
	g.Helper()
	heard, err := sim.Hear(g.ctx, t.Talkgroup)
	g.must(err)
	frames, err := heard.Wait(g.ctx)
	g.must(err)
	same(g, t, heard.Transmission)
	same(g, want, frames)
}

// converse has each side talk once.
func (g *gateway) converse(sim *issisim.RFSS, first, second lmr.Transmission) {
	g.Helper()
	frames := speech(20)
	frames[3].Data = nil
	for _, t := range []lmr.Transmission{first, second} {
		if t.Source == phone(0).Source {
			g.say(t, frames)
			g.radiosHear(sim, t, frames)
			continue
		}
		g.must(sim.Talk(g.ctx, t, frames[:5]))
		r := g.next()
		same(g, t, r.Transmission)
		same(g, frames[:5], r.rest())
	}
}

func TestSpeechCrossesUntouched(t *testing.T) {
	t.Parallel()
	for name, id := range map[string]lmr.TalkgroupID{"serving": theirs, "home": ours} {
		for _, confirmed := range []bool{false, true} {
			t.Run(name+", phone first", func(t *testing.T) {
				g, sim := pair(t, issi.Config{Confirmed: confirmed})
				g.converse(sim, phone(id), radio(id))
				same(t, id == theirs, g.Traits().Arbitrates(id))
			})
			t.Run(name+", radio first", func(t *testing.T) {
				g, sim := pair(t, issi.Config{Confirmed: confirmed})
				g.converse(sim, radio(id), phone(id))
			})
		}
		t.Run(name+", emergency comes and goes", func(t *testing.T) {
			g, sim := pair(t, issi.Config{})
			g.converse(sim, emergency(phone(id)), radio(id))
			g.converse(sim, phone(id), emergency(radio(id)))
			g.converse(sim, radio(id), phone(id))
		})
	}
}

func TestTheirHomeHasTheLastWord(t *testing.T) {
	g, sim := pair(t, issi.Config{})
	sim.DenyNext(theirs)
	g.refused(phone(theirs), lmr.ErrDenied)

	const delay = 200 * time.Millisecond
	sim.DelayNext(theirs, delay)
	asked := time.Now()
	stream := g.key(phone(theirs))
	if waited := time.Since(asked); waited < delay {
		t.Errorf("granted after %v of a wait of %v", waited, delay)
	}
	g.refused(phone(theirs), lmr.ErrBusy)
	g.fails(sim.Talk(g.ctx, radio(theirs), speech(1)), lmr.ErrDenied)
	same(t, true, sim.Preempt(theirs))
	g.fails(g.cutOff(stream), lmr.ErrPreempted)

	stream = g.key(phone(theirs))
	g.must(sim.Talk(g.ctx, emergency(radio(theirs)), speech(3)))
	same(t, speech(3), g.next().rest())
	g.fails(stream.Write(speech(1)[0]), lmr.ErrPreempted)
}

func TestAbandonedRequestIsWithdrawn(t *testing.T) {
	g, sim := pair(t, issi.Config{})
	g.converse(sim, phone(theirs), radio(theirs))
	sim.DelayNext(theirs, time.Hour)
	ctx, cancel := context.WithTimeout(g.ctx, 300*time.Millisecond)
	defer cancel()
	_, err := g.Transmit(ctx, phone(theirs))
	g.fails(err, context.DeadlineExceeded)
	sim.DelayNext(theirs, 0)
	g.converse(sim, phone(theirs), radio(theirs))
}

func TestOurHandlerHasTheLastWord(t *testing.T) {
	g, sim := pair(t, issi.Config{})
	g.refuse.Store(true)
	g.fails(sim.Talk(g.ctx, radio(ours), speech(1)), lmr.ErrDenied)

	g.refuse.Store(false)
	done := background(func() error { return sim.Talk(g.ctx, radio(ours), speech(1500)) })
	r := g.next()
	take(g, r.frames, "a frame")
	g.refuse.Store(true)
	g.fails(<-done, lmr.ErrPreempted)
	r.rest()
}

func TestRegistrationFollowsCarry(t *testing.T) {
	g, sim := pair(t, issi.Config{})
	sim.Deregister(ours)
	g.await(lmr.Deaffiliated{Talkgroup: ours})
	g.refused(phone(ours), lmr.ErrDown)
	g.must(sim.Register(g.ctx, ours))

	g.Carry([]lmr.TalkgroupID{999})
	g.await(lmr.Deaffiliated{Talkgroup: ours})
	g.must(sim.WaitDeregistered(g.ctx, theirs))
	g.refused(phone(theirs), lmr.ErrUnsupported)
	g.refused(phone(999), lmr.ErrDenied)
	const detail = "1 of 1 talkgroups are not registered; 999: 404 Not Found (TIA-P25-ISSI-21:Unknown target group)"
	same(t, detail, g.Status().Detail)

	g.Carry([]lmr.TalkgroupID{theirs, ours})
	g.await(lmr.Affiliated{Talkgroup: ours}) // by the home query
	g.converse(sim, phone(theirs), radio(ours))
}

func TestManyTalkgroups(t *testing.T) {
	t.Parallel()
	var ids []lmr.TalkgroupID
	for id := range lmr.TalkgroupID(200) {
		ids = append(ids, id+1)
	}
	sim, err := issisim.Start(issisim.Config{Home: ids})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(sim.Crash)
	g := startLink(t, issi.Config{Address: sim.Addr(), LocalRFSS: issisim.DefaultGatewayRFSS, PeerRFSS: issisim.DefaultRFSS}, ids...)
	for _, id := range ids {
		g.must(sim.WaitRegistered(g.ctx, id))
	}
}

func TestLinkWithNoTalkgroupsComesUp(t *testing.T) {
	t.Parallel()
	_, cfg := startSim(t, issi.Config{})
	startLink(t, cfg).await(up)
}

func TestOutage(t *testing.T) {
	t.Parallel()
	sim, cfg := startSim(t, issi.Config{Keepalive: 100 * time.Millisecond, Timeout: 2 * time.Second})
	sim.Crash()
	g := startLink(t, cfg, theirs, ours)
	g.refused(phone(theirs), lmr.ErrDown)
	for range 2 {
		g.await(down)
		if status := g.Status(); status.State != lmr.Down || !strings.Contains(status.Detail, "does not answer") {
			t.Fatalf("the status is %+v", status)
		}
		g.must(sim.Restart())
		g.await(up)
		g.must(sim.WaitRegistered(g.ctx, theirs))
		g.must(sim.Register(g.ctx, ours))
		g.converse(sim, phone(theirs), radio(ours))
		sim.Crash()
	}
}

func TestPeerRestartsUnnoticedDuringACall(t *testing.T) {
	t.Parallel()
	for name, id := range map[string]lmr.TalkgroupID{"serving": theirs, "home": ours} {
		t.Run(name, func(t *testing.T) {
			g, sim := pair(t, issi.Config{Keepalive: time.Hour, Refresh: time.Hour})
			g.converse(sim, phone(id), radio(id))
			stream := g.key(phone(id))
			_, err := sim.Hear(g.ctx, id)
			g.must(err)
			g.must(sim.Restart())
			g.fails(g.cutOff(stream), lmr.ErrDown)
			g.converse(sim, phone(id), radio(id))
		})
	}
}

func TestPeerLeavesPolitely(t *testing.T) {
	g, sim := pair(t, issi.Config{})
	stream := g.key(phone(ours))
	sim.Close()
	g.await(lmr.Deaffiliated{Talkgroup: ours})
	g.fails(g.cutOff(stream), lmr.ErrDown)
}

func TestGatewayRestartRecoversRegistrations(t *testing.T) {
	t.Parallel()
	sim, cfg := startSim(t, issi.Config{Listen: freeAddress(t)})
	g := startLink(t, cfg, ours)
	g.must(sim.Register(g.ctx, ours))
	g.stop()
	startLink(t, cfg, ours).await(lmr.Affiliated{Talkgroup: ours})
}

func TestStoppingEndsEverything(t *testing.T) {
	g, sim := pair(t, issi.Config{})
	stream := g.key(phone(theirs))
	g.must(stream.Write(speech(1)[0]))
	done := background(func() error { return sim.Talk(g.ctx, radio(ours), speech(1500)) })
	r := g.next()
	g.stop()
	r.rest()
	g.fails(<-done, lmr.ErrDown)
	g.fails(stream.Write(speech(1)[0]), lmr.ErrDown)
	g.radiosHear(sim, phone(theirs), speech(1))
	g.must(sim.WaitDeregistered(g.ctx, theirs))
	g.refused(phone(theirs), lmr.ErrDown)
}

func TestBothSidesCallAtOnce(t *testing.T) {
	g, sim := pair(t, issi.Config{})
	done := background(func() error { return sim.Talk(g.ctx, radio(ours), speech(5)) })
	stream, phoneErr := g.Transmit(g.ctx, phone(ours))
	if phoneErr == nil {
		phoneErr = stream.Write(speech(1)[0])
		g.must(stream.Close())
	}
	// Which spurt comes first is a matter of chance. The other may lose to it, but never the call.
	radioErr := <-done
	if phoneErr != nil {
		g.must(radioErr)
		g.fails(phoneErr, lmr.ErrBusy)
	}
	if radioErr == nil {
		same(t, radio(ours), g.next().Transmission)
	} else if !errors.Is(radioErr, lmr.ErrPreempted) {
		g.fails(radioErr, lmr.ErrDenied)
	}
}

func TestWhatCannotBeCarried(t *testing.T) {
	g, _ := pair(t, issi.Config{})
	g.refused(lmr.Transmission{Source: 1, Target: 2}, lmr.ErrUnsupported)
	g.refused(lmr.Transmission{Source: 1 << 24, Talkgroup: ours}, lmr.ErrUnsupported)
	g.fails(g.key(phone(ours)).Write(codec.Silence(codec.PCMU)), lmr.ErrUnsupported)
}

func TestRunFailsOnATakenPort(t *testing.T) {
	t.Parallel()
	sim, cfg := startSim(t, issi.Config{})
	cfg.Listen = sim.Addr()
	link, err := issi.New(cfg, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	if err := link.Run(t.Context(), nil); err == nil || !strings.Contains(err.Error(), sim.Addr()) {
		t.Errorf("got %v", err)
	}
}

func TestConfigFaultsAreNamed(t *testing.T) {
	_, err := issi.New(issi.Config{
		Address: "tcp://127.0.0.1:5060", LocalRFSS: "02.ad5", Home: []lmr.TalkgroupID{65536},
		FirstPort: 3, LastPort: 3, Priority: 11, Heartbeat: time.Millisecond, HangTime: -1,
	}, zerolog.Nop())
	for _, key := range strings.Fields("address listen local_rfss peer_rfss home_talkgroups media_ports priority heartbeat hang_time") {
		if err == nil || !strings.Contains("\n"+err.Error(), "\n"+key+": ") {
			t.Errorf("%s is not named in: %v", key, err)
		}
	}
}

// freeAddress is on a loopback address of its own, where no other test can take the port.
func freeAddress(t *testing.T) string {
	t.Helper()
	conn := socket(t, "127.0.25.1")
	defer conn.Close()
	return conn.LocalAddr().String()
}

func socket(t *testing.T, ip string) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(ip)})
	if err != nil {
		t.Skipf("no loopback address %s: %v", ip, err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}
