package dvmsim

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
)

const (
	peerTimeout   = 50 * time.Second
	radiosPerList = 50
)

// peer is a login, finished or not.
type peer struct {
	id      fne.PeerID
	address netip.AddrPort
	expects fne.Kind // the next login step, or loggedIn
	salt    fne.Salt
	class   fne.PeerClass
	pinged  time.Time
	active  bool // it has sent something since its login, so it knows that it is in

	affiliations []lmr.Affiliated
	record       fne.RegistryMessage
	recordEnds   time.Time
}

const loggedIn fne.Kind = 0

// WaitLogin returns once a peer is logged in and has shown that it knows it.
func (n *Network) WaitLogin(ctx context.Context, peerID uint32) error {
	return n.await(ctx, fmt.Sprintf("peer %d to log in", peerID), func() bool {
		p := n.peers[fne.PeerID(peerID)]
		return p != nil && p.active
	})
}

func (n *Network) handle(d fne.Datagram, from netip.AddrPort) {
	p := n.peers[d.Peer]
	switch d.Kind {
	case fne.Login, fne.Authorisation, fne.Configuration:
		n.login(p, d, from)
		return
	}
	if p == nil || p.expects != loggedIn || p.address.Addr() != from.Addr() {
		if d.Kind == fne.P25 {
			n.refuse(&peer{id: d.Peer, address: from}, fne.Unauthorised)
		}
		return
	}
	p.active = true
	switch d.Kind {
	case fne.Ping:
		p.pinged = time.Now()
		n.reply(p, d.Stream, fne.Pong, fne.MarshalPong(p.pinged))
	case fne.PeerClosing:
		n.drop(p)
	case fne.P25:
		n.fromPeer(p, d)
	case fne.AffiliationTable:
		if table, err := fne.ParseAffiliations(d.Payload); err == nil {
			p.affiliations = table
		}
	case fne.PatchStatus:
		n.handlePatchStatus(p, d.Payload)
	}
}

func (n *Network) login(p *peer, d fne.Datagram, from netip.AddrPort) {
	caller := &peer{id: d.Peer, address: from, expects: fne.Login, pinged: time.Now()}
	if p == nil || p.expects == loggedIn && d.Kind == fne.Login {
		n.drop(caller) // a new login replaces the old without telling it
		p = caller
	}
	if reason, ok := n.step(p, d); !ok {
		n.refuse(caller, reason)
		if p.expects != loggedIn {
			n.drop(p)
		}
		return
	}
	n.peers[p.id] = p
	n.reply(p, d.Stream, fne.ACK, fne.MarshalACK(d.Kind, p.id, p.salt))
	if p.expects == loggedIn {
		n.pushLists(p)
		n.pushRegistry(p)
	}
}

func (n *Network) step(p *peer, d fne.Datagram) (fne.Reason, bool) {
	switch {
	case d.Kind != p.expects:
		return fne.WrongState, false
	case d.Kind == fne.Login:
		rand.Read(p.salt[:])
		p.expects = fne.Authorisation
	case d.Kind == fne.Authorisation:
		if !bytes.Equal(d.Payload, fne.MarshalAuthorisation(p.id, p.salt, n.cfg.Password)) {
			return fne.Unauthorised, false
		}
		p.expects = fne.Configuration
	default:
		config, err := fne.ParsePeerConfig(d.Payload)
		if err != nil {
			return fne.BadConfiguration, false
		}
		p.class, p.expects = config.Class, loggedIn
	}
	return 0, true
}

func (n *Network) pushLists(p *peer) {
	for radios := range slices.Chunk(n.cfg.Barred, radiosPerList) {
		n.send(p, fne.BarredRadios, fne.MarshalRadios(radios))
	}
	push := func(kind fne.Kind, ids []lmr.TalkgroupID) {
		list := make([]fne.Talkgroup, len(ids))
		for i, id := range ids {
			list[i] = fne.Talkgroup{ID: id, Slot: 1, Gated: slices.Contains(n.cfg.Gated, id)}
		}
		n.send(p, kind, fne.MarshalTalkgroups(list))
	}
	if len(n.cfg.Talkgroups) > 0 {
		push(fne.ActiveTalkgroups, slices.Concat(n.cfg.Talkgroups, n.cfg.Gated))
	}
	if len(n.cfg.Inactive) > 0 {
		push(fne.InactiveTalkgroups, n.cfg.Inactive)
	}
}

// drop forgets whoever has p's ID, with their affiliations and patches.
func (n *Network) drop(p *peer) {
	old := n.peers[p.id]
	delete(n.peers, p.id)
	if old != nil && len(old.record.Patches) > 0 {
		n.registryChanged()
	}
}

func (n *Network) expirePeers(now time.Time) {
	for _, p := range n.peers {
		if now.Sub(p.pinged) > peerTimeout {
			n.drop(p)
		} else if len(p.record.Patches) > 0 && now.After(p.recordEnds) {
			p.record = fne.RegistryMessage{}
			n.registryChanged()
		}
	}
}
