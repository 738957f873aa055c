package dvm

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// maxUnanswered is how many pings in a row may go unanswered. An FNE that has
// dropped a peer, or has restarted, says nothing else.
const maxUnanswered = 4

// session is one login. One goroutine owns it; sock, floor and lists are also
// safe for those that transmit.
type session struct {
	link    *Link
	handler lmr.Handler
	sock    *socket
	floor   *floor
	lists   *lists

	receiver *receiver
	registry *registry
	roster   *roster // nil without REST
	blocks   recentBlocks

	pings      *time.Ticker
	unanswered int
	answered   bool
	announced  bool // the FNE may hold affiliations of ours
}

func newSession(l *Link, sock *socket, h lmr.Handler) *session {
	s := &session{link: l, handler: h, sock: sock, floor: newFloor(), lists: newLists()}
	s.receiver = newReceiver(h, s.floor, l.drops, l.log)
	s.registry = &registry{link: l, sock: sock, lists: s.lists}
	if l.cfg.RESTURL != "" {
		s.roster = &roster{radios: map[lmr.UnitID]rosterEntry{}}
	}
	return s
}

// serve returns why the login ended.
func (s *session) serve(ctx context.Context, early []fne.Datagram) error {
	ctx, cancel := context.WithCancel(ctx)
	var poller sync.WaitGroup
	defer poller.Wait()
	defer cancel()
	reports := make(chan report)
	if s.roster != nil {
		poller.Go(func() { newRESTClient(s.link.cfg).poll(ctx, reports) })
	}
	s.pings = time.NewTicker(s.link.cfg.PingInterval)
	defer s.pings.Stop()

	s.link.patches.loggedIn()
	s.registry.request()
	s.announce()
	var err error
	for _, d := range early {
		err = errors.Join(err, s.handle(d))
	}
	for err == nil {
		if event, changed := s.link.patches.news(s.registry.settled()); changed {
			s.handler.Notify(event)
		}
		select {
		case <-ctx.Done():
			err = ctx.Err()
		case d := <-s.sock.in:
			err = s.handle(d)
		case <-s.receiver.sweeps.C:
			s.receiver.sweep(time.Now())
		case <-s.pings.C:
			err = s.tick()
		case <-s.link.changed:
			s.announce()
			s.registry.publish()
		case r := <-reports:
			s.handleReport(r)
		}
	}
	return err
}

// endCalls unkeys both directions, and waits for that.
func (s *session) endCalls() {
	ours := s.floor.shut()
	for _, out := range ours {
		out.finish(lmr.ErrDown)
	}
	s.receiver.close()
	for _, out := range ours {
		<-out.done
	}
}

// tick also repeats all that the FNE does not acknowledge.
func (s *session) tick() error {
	if s.unanswered >= maxUnanswered {
		return errors.New("the FNE has stopped answering pings")
	}
	s.ping()
	s.announce()
	s.registry.tick()
	s.floor.prune(time.Now())
	return nil
}

func (s *session) ping() {
	s.unanswered++
	s.sock.send(fne.Ping, fne.Empty())
}

// handle returns an error only when the login is over.
func (s *session) handle(d fne.Datagram) error {
	var err error
	switch d.Kind {
	case fne.FNEClosing:
		return errors.New("the FNE has shut down")
	case fne.Pong:
		s.unanswered, s.answered = 0, true
	case fne.P25:
		err = s.handleP25(d)
	case fne.NAK:
		err = s.handleNAK(d.Payload)
	case fne.InCallControl:
		err = s.handleControl(d)
	case fne.PatchStatus:
		err = s.registry.handle(d.Payload)
	case fne.AllowedRadios, fne.BarredRadios:
		err = s.lists.setRadios(d)
	case fne.ActiveTalkgroups, fne.InactiveTalkgroups:
		err = s.lists.setTalkgroups(d)
		s.announce()
	}
	if err != nil {
		s.link.drops.Add(drops.Malformed, err)
	}
	return nil
}

func (s *session) handleP25(d fne.Datagram) error {
	m, err := p25.Parse(d.Payload)
	switch {
	case err != nil:
		return err
	case d.Origin == s.sock.peer:
		s.link.drops.Add(dropEcho, nil)
	case m.DUID == p25.TSDU:
		s.handleBlock(time.Now(), d.Stream, m.Block)
	case m.Voice():
		s.receiver.voice(time.Now(), d.Stream, d.Seq, &m)
	case m.Terminates():
		s.receiver.terminate(time.Now(), d.Stream)
	}
	// A grant demand is ignored: it takes no talkgroup, and voice may never follow.
	return nil
}

// handleNAK never ends the login, which outlives most refusals.
func (s *session) handleNAK(payload []byte) error {
	reason, err := fne.ParseNAK(payload)
	if err != nil {
		return err
	}
	switch reason {
	case fne.ModeDisabled:
		const why = "the FNE has P25 traffic disabled"
		s.link.setTrouble(modeTrouble, why)
		for _, out := range s.floor.transmitting() {
			out.lose(fmt.Errorf("%w: %s", lmr.ErrDenied, why))
		}
	case fne.IllegalPacket:
		s.registry.refused()
	default:
		// The FNE may have forgotten us. The pings that are left settle it, sent now.
		for s.unanswered < maxUnanswered {
			s.ping()
			s.pings.Reset(s.link.cfg.PingInterval)
		}
	}
	return nil
}

func (s *session) handleControl(d fne.Datagram) error {
	control, err := fne.ParseControl(d.Payload)
	if err != nil || control.Command != fne.RejectTraffic {
		return err
	}
	// A peer that wants the talkgroup puts our ID in the SSRC; the FNE's own refusal has the FNE's.
	why := fmt.Errorf("%w: the FNE rejects traffic to %d", lmr.ErrDenied, control.Destination)
	if d.Origin == s.sock.peer {
		why = fmt.Errorf("%w: another peer has claimed %d", lmr.ErrPreempted, control.Destination)
	}
	// The stream ID may be the claimant's, so only the destination tells which call is meant.
	for _, out := range s.floor.transmitting() {
		if out.call.Header.Destination == control.Destination {
			out.lose(why)
		}
	}
	return nil
}

// announce affiliates to the talkgroups that need it. A login erases the last announcement.
func (s *session) announce() {
	carried, _ := s.link.wanted()
	table := standIns(s.link.cfg.RadioID, s.lists.gated(carried))
	if len(table) > 0 || s.announced {
		s.sock.send(fne.AffiliationTable, fne.MarshalAffiliations(table))
	}
	s.announced = len(table) > 0
}
