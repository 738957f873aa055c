package usrp

import (
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

// watchICMP makes reads and writes report ICMP errors. Connecting the socket
// would too, but then a peer that sends from another port could not be heard.
func watchICMP(conn *net.UDPConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var optionErr error
	err = raw.Control(func(fd uintptr) {
		optionErr = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVERR, 1)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1) // fails on an IPv4 socket
	})
	return errors.Join(err, optionErr)
}

// clearICMP empties the socket's error queue, which takes room from received datagrams.
func clearICMP(conn *net.UDPConn) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) { // fails only once the socket is closed
		for err == nil {
			_, _, _, _, err = unix.Recvmsg(int(fd), make([]byte, 1), nil, unix.MSG_ERRQUEUE|unix.MSG_DONTWAIT)
		}
	})
}
