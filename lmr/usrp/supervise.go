package usrp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

const (
	// How long a probe must go unrefused. A host that is off is reported only
	// when the search for its hardware address gives up, after 3 s.
	portVerdict = 250 * time.Millisecond
	hostVerdict = 4 * time.Second

	lookupTimeout = 5 * time.Second
)

// supervise probes the peer and sets the link's state, until ctx ends.
func (l *Link) supervise(ctx context.Context, conn *net.UDPConn) {
	retry := backoff.Backoff{Min: 250 * time.Millisecond, Max: 2 * time.Second}
	for failure := error(nil); ; {
		failure = l.probe(ctx, conn, failure)
		if ctx.Err() != nil {
			return
		}
		if failure == nil {
			retry.Reset()
			continue
		}
		l.peer.spoken.Store(false)
		l.channel.SetState(lmr.Down, failure.Error())
		if !retry.Wait(ctx) {
			return
		}
	}
}

// probe returns why the peer cannot be reached, or nil when the next probe is due.
func (l *Link) probe(ctx context.Context, conn *net.UDPConn, last error) error {
	// While the link is up, the address that works outlives a failure of DNS.
	if err := l.resolve(ctx, conn, last != nil); err != nil && (last != nil || !l.peer.address().IsValid()) {
		return err
	}
	select {
	case <-l.peer.unreachable: //nolint:errcheck // it is about what was sent before
	default:
	}
	l.peer.probe()
	verdict := portVerdict
	if errors.Is(last, syscall.EHOSTUNREACH) {
		verdict = hostVerdict
	}
	if err := l.watch(ctx, verdict); err != nil {
		return err
	}
	l.channel.SetState(lmr.Up, "")
	return l.watch(ctx, l.cfg.Keepalive-verdict)
}

func (l *Link) watch(ctx context.Context, d time.Duration) error {
	select {
	case err := <-l.peer.unreachable:
		if errors.Is(err, syscall.ECONNREFUSED) {
			return fmt.Errorf("nothing listens on %s", l.peer.address())
		}
		if errno, ok := errors.AsType[syscall.Errno](err); ok {
			err = errno
		}
		return fmt.Errorf("cannot reach %s: %w", l.peer.address(), err)
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *Link) resolve(ctx context.Context, conn *net.UDPConn, failed bool) error {
	host, port, _ := splitAddress("address", l.cfg.Address) // New has checked it
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	found, err := l.lookup(ctx, "ip", host)
	if err != nil {
		return err
	}
	own := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	var hosts []netip.Addr
	for _, ip := range found {
		if ip = ip.Unmap(); ip.Is4() == own.Is4() || own == netip.IPv6Unspecified() {
			hosts = append(hosts, ip)
		}
	}
	if len(hosts) == 0 {
		return fmt.Errorf("%s has no address that %s can reach", host, own)
	}
	slices.SortFunc(hosts, netip.Addr.Compare) // IPv4 first, and in the same order each time
	l.peer.locate(hosts, port, failed)
	return nil
}
