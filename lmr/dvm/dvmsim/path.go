package dvmsim

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
)

// Impairment is what the path between the FNE and its peers does to datagrams, in each direction.
type Impairment struct {
	Loss, Duplication float64       // from 0 to 1
	Jitter            time.Duration // the most that each is delayed, which reorders those sent together
	Seed              uint64
}

type path struct {
	Impairment
	random *rand.Rand
	silent bool
}

// packet is a datagram on its way to a peer.
type packet struct {
	from  *net.UDPConn
	to    netip.AddrPort
	data  []byte
	delay time.Duration
}

// Impair sets the path's faults. The zero Impairment mends it.
func (n *Network) Impair(i Impairment) {
	n.update(func() { n.path.Impairment, n.path.random = i, rand.New(rand.NewPCG(i.Seed, 0)) })
}

// Silence cuts the FNE off from its peers, REST included, or joins them again. Radios go on talking.
func (n *Network) Silence(silent bool) { n.update(func() { n.path.silent = silent }) }

// fate returns the delay of each copy of a datagram that gets through.
func (p *path) fate() []time.Duration {
	switch {
	case p.silent:
		return nil
	case p.random == nil:
		return []time.Duration{0}
	case p.random.Float64() < p.Loss:
		return nil
	}
	delay := func() time.Duration { return time.Duration(p.random.Float64() * float64(p.Jitter)) }
	if p.random.Float64() < p.Duplication {
		return []time.Duration{delay(), delay()}
	}
	return []time.Duration{delay()}
}

func after(delay time.Duration, f func()) {
	if delay <= 0 {
		f()
	} else {
		time.AfterFunc(delay, f)
	}
}

func (n *Network) read(conn *net.UDPConn) {
	buf := make([]byte, fne.MaxWire)
	for {
		size, from, err := conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		d, err := n.wire.Parse(bytes.Clone(buf[:size]))
		if err != nil || d.Kind.Metadata() != (conn == n.metadata) {
			continue
		}
		n.mu.Lock()
		delays := n.path.fate()
		n.mu.Unlock()
		for _, delay := range delays {
			after(delay, func() { n.update(func() { n.handle(d, from) }) })
		}
	}
}

// write queues a datagram for a peer. One that is too large vanishes, as with the real FNE.
func (n *Network) write(p *peer, d fne.Datagram) {
	if len(d.Payload) > fne.MaxPayload {
		return
	}
	d.Peer = p.id
	from := n.traffic
	if d.Kind.Metadata() {
		from = n.metadata
	}
	for _, delay := range n.path.fate() {
		n.outbox = append(n.outbox, packet{from, p.address, n.wire.Append(nil, d), delay})
	}
}

func (n *Network) reply(p *peer, stream fne.StreamID, kind fne.Kind, payload []byte) {
	n.write(p, fne.Datagram{Kind: kind, Seq: fne.NoSeq, Origin: fneID, Stream: stream, Payload: payload})
}

func (n *Network) send(p *peer, kind fne.Kind, payload []byte) {
	n.reply(p, fne.NewStreamID(), kind, payload)
}

func (n *Network) refuse(p *peer, reason fne.Reason) {
	n.send(p, fne.NAK, fne.MarshalNAK(p.id, reason))
}
