package etcdtest

import (
	"context"
	"net"
	"sync"
	"testing"
)

// Link is a network path that a test can cut. A cut link is silent, as with a
// pulled cable: connections stay open, and what they hold arrives after Heal.
type Link struct {
	t  testing.TB
	wg sync.WaitGroup

	mu              sync.Mutex
	changed         *sync.Cond
	cutOut, cutBack bool
}

func newLink(t testing.TB) *Link {
	l := &Link{t: t}
	l.changed = sync.NewCond(&l.mu)
	t.Cleanup(func() {
		l.Heal()
		l.wg.Wait()
	})
	return l
}

// Cut stops all traffic.
func (l *Link) Cut() { l.set(true, true) }

// CutReplies lets requests through and stops their answers.
func (l *Link) CutReplies() { l.set(false, true) }

// Heal lets traffic flow again.
func (l *Link) Heal() { l.set(false, false) }

func (l *Link) set(out, back bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cutOut, l.cutBack = out, back
	l.changed.Broadcast()
}

// forward returns an address that leads to target. It is on the same host, so
// that the target's certificate fits.
func (l *Link) forward(target string) string {
	host, _, _ := net.SplitHostPort(target)
	listener := must(net.Listen("tcp", net.JoinHostPort(host, "0")))(l.t)
	ctx := l.t.Context()
	context.AfterFunc(ctx, func() { listener.Close() })
	l.wg.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", target)
			if err != nil {
				near.Close()
				continue
			}
			context.AfterFunc(ctx, func() { near.Close(); far.Close() })
			l.wg.Go(func() { l.copy(far, near, &l.cutOut) })
			l.wg.Go(func() { l.copy(near, far, &l.cutBack) })
		}
	})
	return listener.Addr().String()
}

func (l *Link) copy(to, from net.Conn, cut *bool) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		l.mu.Lock()
		for *cut {
			l.changed.Wait()
		}
		l.mu.Unlock()
		if err != nil {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}
