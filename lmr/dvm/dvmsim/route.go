package dvmsim

import (
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// collisionTimeout is how long a talker who stops without a TDU keeps the talkgroup.
const collisionTimeout = 5 * time.Second

// destination is a talkgroup, or the called radio.
type destination struct {
	talkgroup lmr.TalkgroupID
	target    lmr.UnitID
}

// traffic is a P25 message inside the FNE.
type traffic struct {
	p25.Message
	origin  fne.PeerID
	stream  fne.StreamID
	seq     uint16
	gateway bool // it began at a real peer, though the console may be repeating it
}

func (t *traffic) destination() destination {
	call := t.Transmission()
	return destination{call.Talkgroup, call.Target}
}

// holder is the talker who has a destination.
type holder struct {
	origin fne.PeerID
	stream fne.StreamID
	source p25.Address
	heard  time.Time
}

func (n *Network) holderOf(to destination) (holder, bool) {
	h, ok := n.holders[to]
	return h, ok && time.Since(h.heard) < collisionTimeout
}

func (n *Network) active(tg lmr.TalkgroupID) bool {
	listed := len(n.cfg.Talkgroups) == 0 || slices.Contains(n.cfg.Talkgroups, tg) || slices.Contains(n.cfg.Gated, tg)
	return listed && !slices.Contains(n.cfg.Inactive, tg)
}

// open reports whether a talkgroup's voice passes to and from a peer.
func (n *Network) open(p *peer, tg lmr.TalkgroupID) bool {
	return !slices.Contains(n.cfg.Gated, tg) ||
		slices.ContainsFunc(p.affiliations, func(a lmr.Affiliated) bool { return a.Talkgroup == tg })
}

func (n *Network) fromPeer(p *peer, d fne.Datagram) {
	m, err := p25.Parse(d.Payload)
	if err != nil || d.Stream == 0 {
		return
	}
	if t := (traffic{m, p.id, d.Stream, d.Seq, true}); !m.Voice() || n.open(p, t.destination().talkgroup) {
		n.route(t)
	}
}

// route relays a message if the FNE's rules let it pass, and tells nobody if they do not.
func (n *Network) route(t traffic) (passed bool) {
	if !n.arbitrate(&t) {
		return false
	}
	for _, p := range n.peers {
		if p.expects == loggedIn && p.id != t.origin && (!t.Voice() || n.open(p, t.destination().talkgroup)) {
			n.write(p, fne.Datagram{Kind: fne.P25, Seq: t.seq, Origin: t.origin, Stream: t.stream, Payload: t.Append(nil)})
		}
	}
	if t.gateway {
		n.hear(t)
	}
	if t.DUID != p25.TSDU && t.origin != consoleID {
		n.repeat(t)
	}
	return true
}

func (n *Network) arbitrate(t *traffic) bool {
	to := t.destination()
	h, held := n.holderOf(to)
	switch {
	case slices.Contains(n.cfg.Barred, lmr.UnitID(t.Source)):
		return false
	case t.DUID == p25.TSDU:
		tg, grant := t.Block.GrantedGroup()
		return !grant || n.active(tg)
	case t.Terminates():
		delete(n.holders, to) // whoever sent it
		return true
	case to.talkgroup != 0 && !n.active(to.talkgroup):
		return false
	case held && h.stream != t.stream && h.source != t.Source && t.Control&p25.SwitchOver == 0:
		return false
	case t.Voice():
		n.holders[to] = holder{t.origin, t.stream, t.Source, time.Now()}
	}
	return true
}

// preempt frees a destination, and tells a real peer that holds it to stop.
func (n *Network) preempt(to destination, address p25.Address) {
	if p := n.peers[n.holders[to].origin]; p != nil {
		payload := fne.Control{Peer: p.id, Command: fne.RejectTraffic, Destination: address}.Marshal()
		n.write(p, fne.Datagram{Kind: fne.InCallControl, Seq: fne.NoSeq, Origin: p.id, Stream: fne.NewStreamID(), Payload: payload})
	}
	delete(n.holders, to)
}

// signal sends a trunking block from one of the simulator's own peers.
func (n *Network) signal(origin fne.PeerID, m p25.Message) bool {
	return n.route(traffic{Message: m, origin: origin, stream: fne.NewStreamID(), seq: fne.NoSeq})
}
