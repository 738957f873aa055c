package udp

import (
	"errors"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var loopback = netip.MustParseAddr("127.0.0.1")

func listen(t testing.TB, p *Pool) *net.UDPConn {
	t.Helper()
	conn, err := p.Listen()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func open(t testing.TB, addr netip.Addr, receive Receiver) (*Socket, netip.AddrPort) {
	t.Helper()
	s, err := NewPool(addr, Range{}).Open(receive)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s, netip.AddrPortFrom(addr, s.Port())
}

func TestPoolRotatesSkipsAndRunsOut(t *testing.T) {
	// An address of its own keeps other tests off these ports.
	addr := netip.MustParseAddr("127.0.77.1")
	if runtime.GOOS != "linux" {
		addr = loopback
	}
	pool := NewPool(addr, Range{First: 14001, Last: 14006})
	first := listen(t, pool)
	first.Close()
	listen(t, NewPool(addr, Range{First: 14004, Last: 14004}))
	got := []uint16{Port(first), Port(listen(t, pool)), Port(listen(t, pool))}
	if !slices.Equal(got, []uint16{14002, 14006, 14002}) {
		t.Errorf("got ports %v", got)
	}
	for _, p := range []*Pool{pool, NewPool(addr, Range{First: 14001, Last: 14001}), NewPool(addr, Range{First: 9, Last: 2})} {
		if _, err := p.Listen(); !errors.Is(err, ErrExhausted) {
			t.Errorf("%v: got %v", p.ports, err)
		}
	}
}

func TestAnyPortIsEven(t *testing.T) {
	for range 20 {
		if port := Port(listen(t, NewPool(loopback, Range{}))); port%2 != 0 {
			t.Fatalf("got port %d", port)
		}
	}
}

func TestBatchKeepsOrderAndSurvivesAFailure(t *testing.T) {
	for _, addr := range []netip.Addr{loopback, netip.IPv6Loopback()} {
		t.Run(addr.String(), func(t *testing.T) {
			if conn, err := NewPool(addr, Range{}).Listen(); err != nil {
				t.Skip(err)
			} else {
				conn.Close()
			}
			const count = BatchSize + 20
			type arrival struct {
				value byte
				from  netip.AddrPort
			}
			arrivals, served := make(chan arrival, count), make(chan struct{})
			sender, from := open(t, addr, nil)
			receiver, to := open(t, addr, func(d []byte, from netip.AddrPort) { arrivals <- arrival{d[0], from} })
			go func() { receiver.Serve(); close(served) }()
			failures := 0
			b := Batch{Failed: func(error) { failures++ }}
			for i := range count {
				b.Add(sender, to, []byte{byte(i)})
				if i == 5 {
					b.Add(sender, to, make([]byte, 1<<16))
				}
			}
			b.Flush()
			for i := range count {
				if got := <-arrivals; got != (arrival{byte(i), from}) {
					t.Fatalf("datagram %d: got %v", i, got)
				}
			}
			sender.Close()
			b.Add(sender, to, nil)
			if b.Flush(); failures != 2 {
				t.Errorf("%d failures, want one too long and one after Close", failures)
			}
			receiver.Close()
			<-served
		})
	}
}

func TestStalledSocketHoldsUpNoOther(t *testing.T) {
	pool, resume, heard := NewPool(loopback, Range{}), make(chan struct{}), make(chan struct{})
	var served sync.WaitGroup
	defer served.Wait()
	// The second round finds a poller that has been closed with its last socket.
	for range 2 {
		stalled, err1 := pool.Open(func([]byte, netip.AddrPort) { <-resume })
		other, err2 := pool.Open(func([]byte, netip.AddrPort) { heard <- struct{}{} })
		if err := errors.Join(err1, err2); err != nil {
			t.Fatal(err)
		}
		var b Batch
		send := func(to *Socket) {
			b.Add(to, netip.AddrPortFrom(loopback, to.Port()), nil)
			b.Flush()
		}
		send(stalled) // before it is served
		served.Go(stalled.Serve)
		served.Go(other.Serve)
		for i := range 100 {
			if i%10 == 0 {
				time.Sleep(3 * time.Millisecond) // to meet the poller idle as well as busy
			}
			send(other)
			<-heard
		}
		resume <- struct{}{}
		stalled.Close()
		other.Close()
	}
}

func TestNoAllocationPerDatagram(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the portable reader allocates")
	}
	received := 0
	s, self := open(t, loopback, func([]byte, netip.AddrPort) { received++ })
	var b Batch
	data := make([]byte, 45)
	allocs := testing.AllocsPerRun(100, func() {
		for range 10 {
			b.Add(s, self, data)
		}
		b.Flush()
		s.Drain()
	})
	if allocs != 0 || received < 1000 {
		t.Errorf("%v allocations, %d received", allocs, received)
	}
}
