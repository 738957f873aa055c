package sipx

import (
	"encoding/binary"
	"net"

	"golang.org/x/sys/unix"
)

// backlogged reports whether unread datagrams fill over a quarter of a socket's buffer.
func backlogged(socket *net.UDPConn) bool {
	raw, err := socket.SyscallConn()
	if err != nil {
		return false
	}
	var info [8]byte // the first two counts of SO_MEMINFO, or zeros if the kernel will not say
	_ = raw.Control(func(fd uintptr) {
		counts, _ := unix.GetsockoptUint64(int(fd), unix.SOL_SOCKET, unix.SO_MEMINFO)
		binary.NativeEndian.PutUint64(info[:], counts)
	})
	used, size := binary.NativeEndian.Uint32(info[:]), binary.NativeEndian.Uint32(info[4:])
	return used > size/4
}
