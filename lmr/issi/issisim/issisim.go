// Package issisim is a simulated P25 RFSS with radios on it, for tests and
// demonstrations. It speaks the ISSI over UDP, as the home of some talkgroups
// and as a serving RFSS for those that are homed in the gateway.
//
// It shares its protocol code with package issi, so it shows how a gateway
// behaves, not that the gateway agrees with other equipment.
package issisim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25sip"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/rfss"
)

// The names that the simulator and the gateway have unless [Config] gives others.
const (
	DefaultRFSS        = "03.ad5.bee07"
	DefaultGatewayRFSS = "02.ad5.bee07"
)

// Config describes a simulator. Every field may be left out.
type Config struct {
	// Listen is its SIP address. The default is a free port on 127.0.0.1.
	Listen string
	// Gateway is the gateway's SIP address. The default is wherever the first
	// request comes from, and a link sends one as soon as it runs.
	Gateway string
	// RFSS and GatewayRFSS are the link's peer_rfss and local_rfss.
	RFSS, GatewayRFSS string
	// Home lists the talkgroups homed in the simulator.
	Home []lmr.TalkgroupID
	// Confirmed makes the calls that it sets up confirmed ones.
	Confirmed bool
	Log       zerolog.Logger
}

// RFSS is a running simulator. It is safe for concurrent use.
type RFSS struct {
	rfss      *rfss.RFSS
	home      []lmr.TalkgroupID
	listening chan netip.AddrPort

	power sync.Mutex // held while it starts or stops
	addr  netip.AddrPort
	stop  func(cause error)

	mu       sync.Mutex
	serving  []lmr.TalkgroupID
	channels map[lmr.TalkgroupID]*channel
}

// Start returns a simulator that is listening.
func Start(cfg Config) (*RFSS, error) {
	local, errLocal := p25sip.ParseRFSS(cmp.Or(cfg.RFSS, DefaultRFSS))
	peer, errPeer := p25sip.ParseRFSS(cmp.Or(cfg.GatewayRFSS, DefaultGatewayRFSS))
	if err := errors.Join(errLocal, errPeer); err != nil {
		return nil, err
	}
	s := &RFSS{
		home: slices.Clone(cfg.Home), listening: make(chan netip.AddrPort, 1),
		stop: func(error) {}, channels: map[lmr.TalkgroupID]*channel{},
	}
	s.rfss = rfss.New(rfss.Config{
		Address: cfg.Gateway, Listen: cmp.Or(cfg.Listen, "127.0.0.1:0"), Local: local, Peer: peer,
		Home: s.isHome, Confirmed: cfg.Confirmed, Priority: rfss.DefaultPriority,
		Heartbeat: rfss.DefaultHeartbeat, HangTime: rfss.DefaultHangTime,
		Keepalive: rfss.DefaultKeepalive, Refresh: rfss.DefaultRefresh, Timeout: rfss.DefaultTimeout,
		Delay: s.takeDelay, Listening: func(addr netip.AddrPort) { s.listening <- addr },
	}, cfg.Log)
	s.rfss.Carry(s.home)
	if err := s.Restart(); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *RFSS) isHome(id lmr.TalkgroupID) bool { return slices.Contains(s.home, id) }

// Addr returns its SIP address, which is the link's address.
func (s *RFSS) Addr() string {
	s.power.Lock()
	defer s.power.Unlock()
	return s.addr.String()
}

// Close releases its calls, deregisters its talkgroups and stops.
func (s *RFSS) Close() { s.halt(nil) }

// Crash stops it without a word to the gateway.
func (s *RFSS) Crash() { s.halt(rfss.ErrCrash) }

func (s *RFSS) halt(cause error) {
	s.power.Lock()
	defer s.power.Unlock()
	s.stop(cause)
}

// Restart crashes it, unless it has stopped, and starts it on the same address.
// It has forgotten its calls and the gateway's registrations, and makes its own again.
func (s *RFSS) Restart() error {
	s.power.Lock()
	defer s.power.Unlock()
	s.stop(rfss.ErrCrash)
	ctx, cancel := context.WithCancelCause(context.Background())
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = s.rfss.Run(ctx, radios{s})
	}()
	s.stop = func(cause error) {
		cancel(cause)
		<-done
	}
	select {
	case s.addr = <-s.listening:
		return nil
	case <-done:
		return err
	}
}

// Register registers a talkgroup that is homed in the gateway, as when the
// first radio selects it, and waits until the gateway has accepted.
func (s *RFSS) Register(ctx context.Context, id lmr.TalkgroupID) error {
	if s.isHome(id) {
		return fmt.Errorf("talkgroup %d is homed in the simulator", id)
	}
	s.serve(id, true)
	return s.rfss.Await(ctx, id, true)
}

// Deregister withdraws a registration, as when the last radio leaves. It does not wait.
func (s *RFSS) Deregister(id lmr.TalkgroupID) { s.serve(id, false) }

func (s *RFSS) serve(id lmr.TalkgroupID, wanted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.serving = slices.DeleteFunc(s.serving, func(other lmr.TalkgroupID) bool { return other == id })
	if wanted {
		s.serving = append(s.serving, id)
	}
	s.rfss.Carry(slices.Concat(s.home, s.serving))
}

// WaitRegistered waits until the gateway has registered one of [Config.Home].
func (s *RFSS) WaitRegistered(ctx context.Context, id lmr.TalkgroupID) error {
	return s.rfss.Await(ctx, id, true)
}

// WaitDeregistered waits until the gateway has no registration of one of [Config.Home].
func (s *RFSS) WaitDeregistered(ctx context.Context, id lmr.TalkgroupID) error {
	return s.rfss.Await(ctx, id, false)
}
