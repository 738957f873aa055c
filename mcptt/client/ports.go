package client

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

const (
	maxDatagram = 2048 // holds 240 ms of G.711
	drainTime   = 20 * time.Millisecond
)

// ports is a call's two sockets.
type ports struct{ audio, floor *net.UDPConn }

func openPorts(ip netip.Addr) (*ports, error) {
	local := net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))
	audio, err := net.ListenUDP("udp", local)
	if err != nil {
		return nil, fmt.Errorf("opening the audio port: %w", err)
	}
	control, err := net.ListenUDP("udp", local)
	if err != nil {
		audio.Close()
		return nil, fmt.Errorf("opening the floor port: %w", err)
	}
	return &ports{audio: audio, floor: control}, nil
}

func portOf(socket *net.UDPConn) uint16 { return socket.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// drain lets the readers take what has come, and then stop.
func (p *ports) drain() {
	deadline := time.Now().Add(drainTime)
	if errors.Join(p.audio.SetReadDeadline(deadline), p.floor.SetReadDeadline(deadline)) != nil {
		p.close()
	}
}

func (p *ports) close() {
	p.audio.Close()
	p.floor.Close()
}

// read starts a reader on each socket. The caller holds the lock.
func (c *Call) read(p *ports) {
	c.readers.Go(func() { c.readSocket(p.audio, c.receiveAudio) })
	c.readers.Go(func() { c.readSocket(p.floor, c.receiveFloor) })
}

func (c *Call) readSocket(socket *net.UDPConn, receive func(now time.Time, datagram []byte) bool) {
	buffer := make([]byte, maxDatagram)
	for {
		n, from, err := socket.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		if n == 0 { // a keep-alive, or a passing error
			continue
		}
		c.update(func(now time.Time) {
			ip, peer := from.Addr().Unmap(), c.session.peer
			trusted := ip == peer.Audio.Addr() || ip == peer.Floor.Addr() || c.client.isServer(ip)
			if !trusted || !receive(now, buffer[:n]) {
				c.client.droppedPackets.Add(1)
			}
		})
	}
}

func (c *Call) receiveAudio(now time.Time, datagram []byte) bool {
	if len(datagram) > 1 && rtcp.PacketType(datagram[1]) == rtcp.TypeReceiverReport { // a keep-alive
		return true
	}
	var p rtp.Packet
	if p.Unmarshal(datagram) != nil || p.Version != 2 {
		return false
	}
	if len(p.Payload) == 0 { // another kind
		return true
	}
	format, ok := c.session.formatOf(p.PayloadType)
	if !ok {
		return false
	}
	frames, err := format.Unpack(p.Payload)
	if err != nil {
		return false
	}
	c.listener.hear(packet{
		ssrc: p.SSRC, sequence: p.SequenceNumber, timestamp: p.Timestamp, marker: p.Marker,
		format: format, frames: frames, arrived: now,
	})
	return true
}

func (c *Call) receiveFloor(now time.Time, datagram []byte) bool {
	messages, err := floor.Parse(datagram)
	for _, m := range messages {
		c.floor.receive(now, m)
		c.listener.follow(now, m)
		if m.Type == floor.Granted && m.AudioSSRC.Set {
			c.sender.ssrc = m.AudioSSRC.Value
		}
	}
	return err == nil
}

// sendFloor sends one message. The caller holds the lock.
func (c *Call) sendFloor(m floor.Message) {
	m.SSRC = c.sender.controlSSRC
	if asked := c.session.peer.Params.FloorSSRC; asked.Set {
		m.SSRC = asked.Value
	}
	if m.Type == floor.Request || m.Type == floor.Release {
		m.Indicator = floor.Some(c.indicator())
	}
	send(c.ports.floor, m.AppendTo(nil), c.session.peer.Floor)
}

// keepAlive opens a NAT for both ports, and shows the server where we really
// are. The caller holds the lock.
func (c *Call) keepAlive() {
	if c.client.cfg.KeepAlive == 0 {
		return
	}
	// An empty report, as RFC 6263 §4.3 has it, leaves no gap in the speech's sequence numbers.
	if datagram, err := (rtcp.ReceiverReport{SSRC: c.sender.controlSSRC}).Marshal(); err == nil {
		send(c.ports.audio, datagram, c.session.peer.Audio)
		send(c.ports.floor, datagram, c.session.peer.Floor)
	}
}

// send treats a failure as the loss of a datagram, which the protocols allow for.
func send(socket *net.UDPConn, datagram []byte, to netip.AddrPort) {
	if to.IsValid() && !to.Addr().IsUnspecified() {
		_, _ = socket.WriteToUDPAddrPort(datagram, to)
	}
}
