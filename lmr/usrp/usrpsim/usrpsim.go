// Package usrpsim simulates an analog repeater that speaks USRP over UDP, for
// tests and demonstrations. It learns where the gateway is from the gateway's probes.
package usrpsim

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog/radio"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/internal/packet"
)

// Config describes a repeater. The zero Config will do.
type Config struct {
	// Listen is its host:port. The default is a free port of 127.0.0.1.
	Listen string
	// Echo makes it send the gateway's transmissions back, as a receiver on the same frequency does.
	Echo bool
	// Timeout, if set, unkeys it when the speech stops for that long, as after a lost unkey.
	Timeout time.Duration
}

// Speech is one transmission by a radio.
type Speech struct {
	// Source and Alias, if either is set, go ahead as DVSwitch metadata.
	Source lmr.UnitID
	Alias  string
	// PCM, at 8 kHz, is played first, and then Frames, which are of any one codec.
	PCM    []int16
	Frames []codec.Frame
	// Burst makes frames arrive that many at a time.
	Burst int
	// NoUnkey leaves out the datagram that ends the transmission.
	NoUnkey bool
}

// Heard is one transmission by the gateway.
type Heard struct {
	Source lmr.UnitID
	Alias  string
	PCM    []int16 // at 8 kHz
}

// Repeater is a running simulator. It is safe for concurrent use.
type Repeater struct {
	conn   *net.UDPConn
	echo   bool
	ear    radio.Ear[Heard]
	keyed  atomic.Bool
	found  chan struct{} // closed once the gateway has sent something
	reader sync.WaitGroup

	mu      sync.Mutex
	gateway netip.AddrPort
	seq     uint32
}

// Start opens the repeater's port.
func Start(cfg Config) (*Repeater, error) {
	if cfg.Listen == "" {
		cfg.Listen = "127.0.0.1:0"
	}
	conn, err := net.ListenPacket("udp", cfg.Listen)
	if err != nil {
		return nil, err
	}
	r := &Repeater{conn: conn.(*net.UDPConn), echo: cfg.Echo, found: make(chan struct{})}
	r.reader.Go(func() { r.read(cfg.Timeout) })
	return r, nil
}

// Addr returns the host:port for the link's Address.
func (r *Repeater) Addr() string { return r.conn.LocalAddr().String() }

// Close closes the port.
func (r *Repeater) Close() {
	r.conn.Close()
	r.reader.Wait()
}

// Talk plays s in real time, once the gateway has been heard from.
func (r *Repeater) Talk(ctx context.Context, s Speech) error {
	if err := r.await(ctx); err != nil {
		return err
	}
	if s.Source != 0 || s.Alias != "" {
		if err := r.send(packet.Packet{Kind: packet.Talker, Source: s.Source, Callsign: s.Alias}); err != nil {
			return err
		}
	}
	err := radio.Play(ctx, s.PCM, s.Frames, s.Burst, func(f *analog.Frame) error {
		return r.send(packet.Packet{Kind: packet.Voice, Frame: *f})
	})
	if s.NoUnkey {
		return err
	}
	return errors.Join(err, r.send(packet.Packet{Kind: packet.Unkey}))
}

// Dial sends digits in a DTMF datagram.
func (r *Repeater) Dial(ctx context.Context, digits string) error {
	if err := errors.Join(radio.CheckDigits(digits), r.await(ctx)); err != nil {
		return err
	}
	return r.send(packet.Packet{Kind: packet.DTMF, Digits: digits})
}

// DialTones plays digits as tones, in a transmission of their own.
func (r *Repeater) DialTones(ctx context.Context, digits string) error {
	pcm, err := radio.Tones(digits)
	if err != nil {
		return err
	}
	return r.Talk(ctx, Speech{PCM: pcm})
}

// Hear waits for the gateway to unkey, and returns the oldest transmission not yet returned.
func (r *Repeater) Hear(ctx context.Context) (Heard, error) { return r.ear.Next(ctx) }

// Keyed reports whether the gateway has sent speech and not yet unkeyed.
func (r *Repeater) Keyed() bool { return r.keyed.Load() }

func (r *Repeater) await(ctx context.Context) error {
	select {
	case <-r.found:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for the gateway's probe: %w", ctx.Err())
	}
}

func (r *Repeater) send(p packet.Packet) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	p.Seq = r.seq
	r.seq++
	_, err := r.conn.WriteToUDPAddrPort(p.Append(nil), r.gateway)
	return err
}

func (r *Repeater) read(timeout time.Duration) {
	var heard Heard
	unkey := func() {
		_ = r.conn.SetReadDeadline(time.Time{}) // if this fails, so does the read
		r.keyed.Store(false)
		r.ear.Add(heard)
		heard = Heard{}
	}
	for buf := make([]byte, 2048); ; {
		n, from, err := r.conn.ReadFromUDPAddrPort(buf)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			unkey()
			continue
		} else if err != nil {
			return
		}
		r.mu.Lock()
		if !r.gateway.IsValid() {
			close(r.found)
		}
		r.gateway = from
		r.mu.Unlock()

		p, err := packet.Parse(buf[:n])
		if err != nil {
			continue
		}
		if r.echo {
			_ = r.send(p) // fails only once closed
		}
		switch p.Kind {
		case packet.Talker:
			heard.Source, heard.Alias = p.Source, p.Callsign
		case packet.Voice:
			r.keyed.Store(true)
			heard.PCM = append(heard.PCM, p.Frame.PCM[:]...)
			if timeout > 0 {
				_ = r.conn.SetReadDeadline(time.Now().Add(timeout))
			}
		case packet.Unkey:
			unkey()
		case packet.DTMF, packet.Other:
		}
	}
}
