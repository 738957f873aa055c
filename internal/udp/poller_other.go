//go:build !linux

package udp

import "net"

// poller leaves sockets to the runtime's own.
type poller struct{}

func (*poller) adopt(*Socket, *net.UDPConn) error { return nil }
