package node

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
)

// cannotListen says what to fix when a key's address cannot be bound.
func (s *setup) cannotListen(key string, err error) error {
	advice := ""
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		advice = "; stop the program that has the port, or choose another"
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		advice = "; give an address of this machine, and behind NAT put the public one in sip.advertise and media.advertise"
	case errors.Is(err, syscall.EACCES):
		advice = "; a port under 1024 needs CAP_NET_BIND_SERVICE"
	}
	return s.Problem(key, err.Error()+advice)
}

// tryMediaAddress fails at the start, where otherwise every call would.
func (s *setup) tryMediaAddress() error {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.Media.Address, 0)))
	if err != nil {
		return s.cannotListen("media.address", err)
	}
	return conn.Close()
}
