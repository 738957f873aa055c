package sipx

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
)

// socketBuffer holds a burst of some thousand requests. The kernel grants no
// more than net.core.rmem_max.
const socketBuffer = 8 << 20

func listenUDP(network string, local *net.UDPAddr) (*listener, error) {
	socket, err := net.ListenUDP(network, local)
	if err != nil {
		return nil, err
	}
	l := &listener{transport: UDP, addr: addrPort(socket.LocalAddr()), udp: socket}
	_ = socket.SetReadBuffer(socketBuffer) // the default will do where this is refused
	// A wildcard listener must answer from the address that it was asked on (RFC 3581 4).
	switch l.addr.Addr() {
	case netip.IPv4Unspecified():
		err = ipv4.NewPacketConn(socket).SetControlMessage(ipv4.FlagDst, true)
	case netip.IPv6Unspecified():
		err = ipv6.NewPacketConn(socket).SetControlMessage(ipv6.FlagDst, true)
	}
	if err != nil {
		socket.Close()
		return nil, err
	}
	return l, nil
}

func (e *Endpoint) readDatagrams(l *listener) {
	buf, control := make([]byte, 1<<16), make([]byte, 128)
	for {
		n, controlLen, _, from, err := l.udp.ReadMsgUDPAddrPort(buf, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			e.cfg.Drops.Add(causeSocket, err)
			continue
		}
		if e.swamped(l) && isRoutine(buf[:n]) {
			e.cfg.Drops.Add(causeUnread, nil)
			continue
		}
		e.receiveDatagram(buf[:n], Flow{Transport: UDP, Remote: unmap(from), Local: l.destination(control[:controlLen])})
	}
}

// swamped reports whether requests come faster than they can even be refused. The kernel
// would soon drop datagrams of any kind, emergency calls too, so it is better to choose.
func (e *Endpoint) swamped(l *listener) bool {
	if !e.shedding.Load() {
		return false
	}
	behind := backlogged(l.udp)
	e.shedding.Store(behind)
	return behind
}

// isRoutine recognises, without parsing, the requests that are never urgent and that storms are made of.
func isRoutine(datagram []byte) bool {
	method, _, _ := bytes.Cut(datagram, []byte(" "))
	switch sip.RequestMethod(method) {
	case sip.REGISTER, sip.PUBLISH, sip.SUBSCRIBE:
		return true
	default:
		return false
	}
}

func (e *Endpoint) receiveDatagram(data []byte, flow Flow) {
	defer e.survive()
	if data = bytes.TrimLeft(data, "\r\n\x00"); len(data) == 0 {
		return // a NAT keep-alive
	}
	if e.cfg.Screen != nil {
		answerOn, ok := e.cfg.Screen(flow)
		if !ok {
			e.cfg.Drops.Add(drops.WrongSource, fmt.Errorf("SIP from %s", flow))
			return
		}
		flow = answerOn
	}
	msg, err := e.datagramParser.ParseSIP(data)
	if err != nil {
		e.unparsed(msg, err, flow)
		return
	}
	e.receive(msg, len(data), flow, nil)
}

// destination returns the address to which a datagram was sent.
func (l *listener) destination(control []byte) netip.AddrPort {
	var dst net.IP
	switch l.addr.Addr() {
	case netip.IPv4Unspecified():
		if m := new(ipv4.ControlMessage); m.Parse(control) == nil {
			dst = m.Dst
		}
	case netip.IPv6Unspecified():
		if m := new(ipv6.ControlMessage); m.Parse(control) == nil {
			dst = m.Dst
		}
	}
	if ip, ok := netip.AddrFromSlice(dst); ok {
		return netip.AddrPortFrom(ip.Unmap(), l.addr.Port())
	}
	return l.addr
}

func (e *Endpoint) writeDatagram(flow Flow, message []byte) error {
	source := flow.Local.Addr()
	for _, l := range e.listeners {
		if l.transport != UDP || l.addr.Port() != flow.Local.Port() {
			continue
		}
		var control []byte
		switch own := l.addr.Addr(); {
		case own == source:
		case own == netip.IPv4Unspecified() && source.Is4():
			control = (&ipv4.ControlMessage{Src: source.AsSlice()}).Marshal()
		case own == netip.IPv6Unspecified() && source.Is6():
			control = (&ipv6.ControlMessage{Src: source.AsSlice()}).Marshal()
		default:
			continue
		}
		_, _, err := l.udp.WriteMsgUDPAddrPort(message, control, flow.Remote)
		return err
	}
	return fmt.Errorf("%w: nothing listens on udp://%s", ErrFlowClosed, flow.Local)
}
