package dvm

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// Causes of drops, beside the common ones.
const (
	dropUnsent    drops.Cause = "unsent"
	dropEcho      drops.Cause = "echo"
	dropCollision drops.Cause = "collision"
	dropNameless  drops.Cause = "no-destination"
)

// packetConn is the part of [net.UDPConn] in use, so that tests can run on a fake clock.
type packetConn interface {
	ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error)
	Close() error
}

// dialer returns a new socket, and the FNE's present address.
type dialer func(context.Context) (packetConn, netip.AddrPort, error)

// udpDialer tries a host's addresses in turn, one on each attempt, IPv4 first.
func udpDialer(address string) dialer {
	attempts := 0
	return func(ctx context.Context) (packetConn, netip.AddrPort, error) {
		host, port, err := splitAddress(address)
		if err != nil {
			return nil, netip.AddrPort{}, err
		}
		ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		if err != nil {
			return nil, netip.AddrPort{}, err
		}
		slices.SortFunc(ips, func(a, b netip.Addr) int { return a.Unmap().Compare(b.Unmap()) })
		ip := ips[attempts%len(ips)].Unmap()
		attempts++

		local := &net.UDPAddr{}
		if ip.IsLoopback() {
			local.IP = ip.AsSlice()
		}
		conn, err := net.ListenUDP("udp", local)
		return conn, netip.AddrPortFrom(ip, port), err
	}
}

// socket exchanges datagrams with both ports of one FNE.
type socket struct {
	conn     packetConn
	fne      netip.AddrPort
	metadata netip.AddrPort
	peer     fne.PeerID
	wire     fne.Wire
	drops    *drops.Counter

	// in yields what the FNE sends. A payload is valid until the next is taken.
	in     chan fne.Datagram
	closed chan struct{}
	reader sync.WaitGroup
}

func (l *Link) open(ctx context.Context) (*socket, error) {
	conn, address, err := l.dial(ctx)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the FNE: %w", err)
	}
	s := &socket{
		conn:     conn,
		fne:      address,
		metadata: netip.AddrPortFrom(address.Addr(), address.Port()+1),
		peer:     fne.PeerID(l.cfg.PeerID),
		wire:     l.wire,
		drops:    l.drops,
		in:       make(chan fne.Datagram),
		closed:   make(chan struct{}),
	}
	s.reader.Go(s.read)
	return s, nil
}

func (s *socket) close() {
	close(s.closed)
	s.conn.Close()
	s.reader.Wait()
}

// read ends on a socket error too: pongs then stop, and the link starts afresh.
func (s *socket) read() {
	// As in is unbuffered, one buffer is free while the other is being handled.
	buf, lent := make([]byte, fne.MaxWire), make([]byte, fne.MaxWire)
	for {
		n, from, err := s.conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			if !errors.Is(err, net.ErrClosed) {
				s.drops.Add(drops.Lost, err)
			}
			return
		}
		if from = netip.AddrPortFrom(from.Addr().Unmap(), from.Port()); from != s.fne && from != s.metadata {
			s.drops.Add(drops.WrongSource, fmt.Errorf("%s is not the FNE", from))
			continue
		}
		d, err := s.wire.Parse(buf[:n])
		if err != nil {
			s.drops.Add(drops.Malformed, err)
			continue
		}
		select {
		case s.in <- d:
			buf, lent = lent, buf
		case <-s.closed:
			return
		}
	}
}

var sendBuffers = sync.Pool{New: func() any { return new([fne.MaxWire]byte) }}

// write only counts a failure: whether the link is up is for replies to show.
func (s *socket) write(d fne.Datagram) {
	d.Origin, d.Peer = s.peer, s.peer
	to := s.fne
	if d.Kind.Metadata() {
		to = s.metadata
	}
	buf := sendBuffers.Get().(*[fne.MaxWire]byte)
	defer sendBuffers.Put(buf)
	if _, err := s.conn.WriteToUDPAddrPort(s.wire.Append(buf[:0], d), to); err != nil {
		s.drops.Add(dropUnsent, err)
	}
}

// send sends a message that is no part of a stream.
func (s *socket) send(kind fne.Kind, payload []byte) {
	s.write(fne.Datagram{Kind: kind, Seq: fne.NoSeq, Stream: fne.NewStreamID(), Payload: payload})
}

func (s *socket) sendP25(stream fne.StreamID, seq uint16, m p25.Message) {
	var payload [p25.MaxSize]byte
	s.write(fne.Datagram{Kind: fne.P25, Seq: seq, Stream: stream, Payload: m.Append(payload[:0])})
}
