package sipx

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/throttle"
)

// Why a request got no final response.
var (
	ErrClosed     = errors.New("the SIP endpoint is closed")
	ErrFlowClosed = errors.New("the connection is closed")
	ErrTimeout    = errors.New("the peer did not answer")
)

// Endpoint sends and receives SIP on a set of sockets. It is safe for concurrent use.
type Endpoint struct {
	cfg            Config
	parser         *sip.Parser
	datagramParser *sip.Parser
	listeners      []*listener
	advertisedHost string
	advertisedPort int    // -1 for the listener's
	secret         string // makes our To tags unpredictable

	ctx       context.Context // ends when the sockets close
	cancel    context.CancelCauseFunc
	workers   sync.WaitGroup
	closeOnce sync.Once

	accepted throttle.Connections[Flow]
	bulk     throttle.Quota[throttle.Owner]
	backlog  atomic.Int64 // of all streams
	shedding atomic.Bool  // a request has been shed since a UDP socket was last seen to keep up

	mu       sync.Mutex // never held while taking another lock
	closing  bool       // new requests and dialogs are refused
	closed   bool       // no goroutine may start
	handlers int
	streams  map[Flow]*stream
	servers  map[serverKey]*serverTx
	clients  map[clientKey]*clientTx
	dialogs  map[dialogKey]*Dialog
}

// listener is one address of [Config.Listen].
type listener struct {
	transport Transport
	addr      netip.AddrPort
	udp       *net.UDPConn
	tcp       *net.TCPListener
}

// Listen opens every listener and starts serving.
func Listen(cfg Config) (*Endpoint, error) {
	cfg = cfg.withDefaults()
	e := &Endpoint{
		cfg:            cfg,
		parser:         newParser(cfg.MaxMessageSize),
		datagramParser: newParser(min(cfg.MaxMessageSize, maxDatagram)),
		accepted:       throttle.Connections[Flow]{Limit: cfg.MaxConnections, PerOwner: connectionsPerOwner},
		advertisedPort: -1,
		secret:         rand.Text(),
		streams:        map[Flow]*stream{},
		servers:        map[serverKey]*serverTx{},
		clients:        map[clientKey]*clientTx{},
		dialogs:        map[dialogKey]*Dialog{},
	}
	if cfg.Advertise != "" {
		var err error
		if e.advertisedHost, e.advertisedPort, err = splitHostPort(cfg.Advertise, -1); err != nil {
			return nil, fmt.Errorf("advertised SIP address: %w", err)
		}
	}
	for _, address := range cfg.Listen {
		l, err := e.open(address)
		if err != nil {
			e.closeListeners()
			return nil, fmt.Errorf("listening for SIP on %s: %w", address, err)
		}
		e.listeners = append(e.listeners, l)
	}
	e.ctx, e.cancel = context.WithCancelCause(context.Background())
	for _, l := range e.listeners {
		if l.transport == UDP {
			e.workers.Go(func() { e.readDatagrams(l) })
		} else {
			e.workers.Go(func() { e.acceptStreams(l) })
		}
	}
	return e, nil
}

func (e *Endpoint) open(address string) (*listener, error) {
	a, err := ParseAddress(address)
	if err != nil {
		return nil, err
	}
	if a.Transport == TLS && e.cfg.TLS == nil {
		return nil, errors.New("TLS needs a certificate")
	}
	local, err := net.ResolveTCPAddr("tcp", a.hostPort())
	if err != nil {
		return nil, err
	}
	version := "4"
	if local.IP != nil && local.IP.To4() == nil {
		version = "6"
	}
	if a.Transport == UDP {
		return listenUDP("udp"+version, (*net.UDPAddr)(local))
	}
	socket, err := net.ListenTCP("tcp"+version, local)
	if err != nil {
		return nil, err
	}
	return &listener{transport: a.Transport, addr: addrPort(socket.Addr()), tcp: socket}, nil
}

// Addrs returns the listeners' actual addresses, in the order of [Config.Listen].
func (e *Endpoint) Addrs() []Address {
	addrs := make([]Address, len(e.listeners))
	for i, l := range e.listeners {
		addrs[i] = Address{Transport: l.transport, Host: l.addr.Addr().String(), Port: l.addr.Port()}
	}
	return addrs
}

// Close refuses new requests, hangs up the calls that remain, gives their BYEs
// 2·T1 to be answered, ends every request's context, closes the sockets and
// waits for the handlers. A handler must therefore not call it.
func (e *Endpoint) Close() error {
	e.closeOnce.Do(func() {
		e.mu.Lock()
		e.closing = true
		dialogs := slices.Collect(maps.Values(e.dialogs))
		e.mu.Unlock()

		grace, cancel := context.WithTimeout(context.Background(), 2*sip.T1)
		defer cancel()
		for _, d := range dialogs {
			d.hangUp(ErrClosed)
		}
		for _, d := range dialogs {
			select {
			case <-d.released:
			case <-grace.Done():
			}
		}
		e.shutDown()
	})
	return nil
}

func (e *Endpoint) shutDown() {
	e.mu.Lock()
	e.closed = true
	servers := slices.Collect(maps.Values(e.servers))
	streams := slices.Collect(maps.Values(e.streams))
	e.mu.Unlock()

	for _, tx := range servers {
		tx.abort(sip.StatusServiceUnavailable, ErrClosed)
		tx.fsm.Terminate()
	}
	e.cancel(ErrClosed)
	e.closeListeners()
	deadline := time.Now().Add(sip.T1)
	for _, s := range streams {
		s.drain(deadline)
	}
	e.workers.Wait()
}

func (e *Endpoint) closeListeners() {
	for _, l := range e.listeners {
		var socket io.Closer = l.tcp
		if l.transport == UDP {
			socket = l.udp
		}
		socket.Close()
	}
}

// spawn runs f on a goroutine that Close waits for. It reports false once closed.
func (e *Endpoint) spawn(f func()) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.closed {
		e.workers.Go(func() {
			defer e.survive()
			f()
		})
	}
	return !e.closed
}

// survive is deferred wherever a panic would otherwise end more than one message.
func (e *Endpoint) survive() {
	if v := recover(); v != nil {
		e.cfg.Drops.Add(causePanic, fmt.Errorf("%v\n%s", v, debug.Stack()))
	}
}

// write sends one message down flow without waiting.
func (e *Endpoint) write(flow Flow, message []byte) error {
	if flow.Transport == UDP {
		return e.writeDatagram(flow, message)
	}
	s, err := e.stream(flow)
	if err != nil {
		return err
	}
	return s.write(message)
}
