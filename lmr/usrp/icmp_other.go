//go:build !linux

package usrp

import "net"

// Only Linux reports ICMP errors on a socket that is not connected. Elsewhere
// the link is up whenever the peer's name resolves and has a route.

func watchICMP(*net.UDPConn) error { return nil }

func clearICMP(*net.UDPConn) {}
