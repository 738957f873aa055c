// Package relay is a bad network between two loopback hosts. It carries UDP both
// ways, and rewrites the addresses in SIP so that the media passes through it too.
package relay

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// Side is one end of a relay.
type Side int

// The sides.
const (
	Near Side = iota
	Far
)

func (s Side) other() Side { return 1 - s }

// Faults are what happens to each datagram, in each direction.
type Faults struct {
	Loss, Duplication float64       // from 0 to 1
	Jitter            time.Duration // the longest delay, which reorders datagrams that are closer together
}

// Datagram is one that has reached the relay.
type Datagram struct {
	From Side
	Data []byte
}

// IsSIP tells signalling from media.
func (d Datagram) IsSIP() bool {
	line, _, _ := bytes.Cut(d.Data, []byte("\r\n"))
	return bytes.Contains(line, []byte("SIP/2.0"))
}

// A Filter sees one datagram at a time, ahead of the faults. It may change the data, or drop it by returning false.
type Filter func(Datagram) bool

// Relay stands in for each host at an address of its own, with the same ports.
type Relay struct {
	t              testing.TB
	hosts, standIn [2]netip.Addr
	readers        sync.WaitGroup

	mu      sync.Mutex
	sockets map[netip.AddrPort]*net.UDPConn // by the address that each stands in for; nil once closed
	random  *rand.Rand
	faults  Faults
	filter  Filter
	holding Filter
	held    []func()
}

// New starts a faultless relay. Either host can be reached on ports from the start, and on any
// other once it has sent from it or named it in SDP.
func New(t testing.TB, near, far netip.Addr, ports ...uint16) *Relay {
	r := &Relay{t: t, hosts: [2]netip.Addr{near, far}, sockets: map[netip.AddrPort]*net.UDPConn{}, random: rand.New(rand.NewPCG(0, 0))}
	t.Cleanup(r.close)
	r.mu.Lock()
	defer r.mu.Unlock()
	for side, host := range r.hosts {
		// An address of the same length leaves Content-Length true.
		for !r.standIn[side].IsValid() || len(r.standIn[side].String()) != len(host.String()) {
			r.standIn[side] = rig.Host()
		}
		for _, port := range ports {
			r.socketFor(Side(side), netip.AddrPortFrom(host, port))
		}
	}
	return r
}

// Address returns where the other side reaches a port of this side's host.
func (r *Relay) Address(of Side, port uint16) string {
	return netip.AddrPortFrom(r.standIn[of], port).String()
}

// Impair sets the faults. The zero Faults mend the path.
func (r *Relay) Impair(faults Faults, seed uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults, r.random = faults, rand.New(rand.NewPCG(seed, 0))
}

// Cut drops everything, until Heal.
func (r *Relay) Cut() { r.Impair(Faults{Loss: 1}, 0) }

// Heal ends the faults.
func (r *Relay) Heal() { r.Impair(Faults{}, 0) }

// SetFilter replaces the filter. Nil passes all.
func (r *Relay) SetFilter(filter Filter) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.filter = filter
}

// Hold keeps back the datagrams that match, until release sends them in order.
func (r *Relay) Hold(match Filter) (release func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.holding = match
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, send := range r.held {
			send()
		}
		r.holding, r.held = nil, nil
	}
}

func (r *Relay) close() {
	r.mu.Lock()
	for _, socket := range r.sockets {
		socket.Close()
	}
	r.sockets = nil
	r.mu.Unlock()
	r.readers.Wait()
}

func (r *Relay) socketFor(side Side, actual netip.AddrPort) *net.UDPConn {
	if socket := r.sockets[actual]; socket != nil {
		return socket
	}
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(r.standIn[side], actual.Port())))
	if err != nil { // the host has that port on every address
		socket, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(r.standIn[side], 0)))
	}
	if err != nil {
		r.t.Errorf("standing in for %s: %v", actual, err)
		return nil
	}
	r.sockets[actual] = socket
	r.readers.Go(func() {
		for buffer := make([]byte, 16<<10); ; {
			n, from, err := socket.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			r.forward(Datagram{side.other(), bytes.Clone(buffer[:n])}, from, actual)
		}
	})
	return socket
}

func (r *Relay) forward(d Datagram, from, to netip.AddrPort) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sockets == nil || r.filter != nil && !r.filter(d) || r.random.Float64() < r.faults.Loss {
		return
	}
	if d.IsSIP() {
		d.Data = r.translate(d)
	}
	socket := r.socketFor(d.From, from)
	if socket == nil {
		return
	}
	copies := 1
	if r.random.Float64() < r.faults.Duplication {
		copies = 2
	}
	send := func() { _, _ = socket.WriteToUDPAddrPort(d.Data, to) } // a failure is one more loss
	for range copies {
		switch {
		case r.holding != nil && r.holding(d):
			r.held = append(r.held, send)
		case r.faults.Jitter == 0:
			send()
		default:
			time.AfterFunc(time.Duration(r.random.Int64N(int64(r.faults.Jitter))), send)
		}
	}
}

var mediaLine = regexp.MustCompile(`(?m)^m=\w+ ([1-9]\d*) `)

// translate puts a SIP message into the addresses by which its receiver knows both hosts.
func (r *Relay) translate(d Datagram) []byte {
	for _, match := range mediaLine.FindAllSubmatch(d.Data, -1) {
		port, _ := strconv.ParseUint(string(match[1]), 10, 16)
		r.socketFor(d.From, netip.AddrPortFrom(r.hosts[d.From], uint16(port)))
	}
	replace := func(data []byte, old, with netip.Addr) []byte {
		return bytes.ReplaceAll(data, []byte(old.String()), []byte(with.String()))
	}
	to := d.From.other()
	return replace(replace(d.Data, r.hosts[d.From], r.standIn[d.From]), r.standIn[to], r.hosts[to])
}
