package sipx

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
)

func TestScreenDropsStrangersAndRedirectsAnswers(t *testing.T) {
	var sockets [3]*net.UDPConn
	for i := range sockets {
		socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			t.Fatal(err)
		}
		defer socket.Close()
		sockets[i] = socket
	}
	stranger, sender, listener := sockets[0], sockets[1], sockets[2]
	counter := drops.New(zerolog.Nop())
	e, err := Listen(Config{Listen: []string{"127.0.0.1:0"}, Drops: counter, Screen: func(f Flow) (Flow, bool) {
		known := f.Remote == addrPort(sender.LocalAddr())
		f.Remote = addrPort(listener.LocalAddr())
		return f, known
	}})
	if err != nil {
		t.Fatal(err)
	}
	defer e.Close()
	for i, id := range []string{"stranger", "sender"} {
		request := "OPTIONS sip:a SIP/2.0\r\nVia: SIP/2.0/UDP b;branch=z9hG4bK" + id +
			"\r\nFrom: <sip:b>;tag=1\r\nTo: <sip:a>\r\nCall-ID: " + id + "\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n"
		to := netip.MustParseAddrPort(e.Addrs()[0].hostPort())
		if _, err := []*net.UDPConn{stranger, sender}[i].WriteToUDPAddrPort([]byte(request), to); err != nil {
			t.Fatal(err)
		}
	}
	buf := make([]byte, 2048)
	_ = listener.SetReadDeadline(time.Now().Add(30 * time.Second))
	n, err := listener.Read(buf)
	if err != nil || !strings.Contains(string(buf[:n]), "Call-ID: sender") || counter.Totals()["wrong-source"] != 1 {
		t.Errorf("got %q, %v, with drops %v", buf[:n], err, counter.Totals())
	}
}
