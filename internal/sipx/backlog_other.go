//go:build !linux

package sipx

import "net"

// backlogged is false where the kernel does not say how full a socket is.
func backlogged(*net.UDPConn) bool { return false }
