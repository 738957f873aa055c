package dvm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
)

// maxEarly bounds what is kept of the pushes that overtake the last ACK.
const maxEarly = 256

// handshake is one attempt at the three steps of a login. No step is sent
// twice, since the FNE answers a repeat by clearing the attempt.
type handshake struct {
	sock    *socket
	timeout time.Duration
	stream  fne.StreamID
	acks    [][]byte
	early   []fne.Datagram
}

// login returns whatever else arrived during its last step.
func login(ctx context.Context, sock *socket, cfg Config) ([]fne.Datagram, error) {
	h := handshake{sock: sock, timeout: cfg.PingInterval, stream: fne.NewStreamID()}
	ack, err := h.step(ctx, fne.Login, 0, fne.MarshalLogin(sock.peer))
	if errors.Is(err, fne.WrongState) { // that cleared an attempt which we left half done
		ack, err = h.step(ctx, fne.Login, 0, fne.MarshalLogin(sock.peer))
	}
	if err != nil {
		return nil, err
	}
	salt, err := fne.ParseSalt(ack)
	if err != nil {
		return nil, err
	}
	if _, err := h.step(ctx, fne.Authorisation, 1, fne.MarshalAuthorisation(sock.peer, salt, cfg.Password)); err != nil {
		return nil, err
	}
	config := fne.PeerConfig{Identity: cfg.Identity, Software: "CROSSPATCH", Conventional: true, Class: fne.Console}
	_, err = h.step(ctx, fne.Configuration, fne.NoSeq, config.Marshal())
	return h.early, err
}

func (h *handshake) step(ctx context.Context, kind fne.Kind, seq uint16, payload []byte) (ack []byte, err error) {
	h.sock.write(fne.Datagram{Kind: kind, Seq: seq, Stream: h.stream, Payload: payload})
	timeout := time.After(h.timeout)
	for {
		var d fne.Datagram
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-timeout:
			return nil, fmt.Errorf("no answer to the login from %s: check the address, and that both ends have the same key or none", h.sock.fne)
		case d = <-h.sock.in:
		}
		d.Payload = bytes.Clone(d.Payload)
		switch {
		case d.Kind == fne.NAK: // on any stream
			reason, err := fne.ParseNAK(d.Payload)
			if err == nil {
				return nil, fmt.Errorf("the FNE refused the login: %w", reason)
			}
			h.sock.drops.Add(drops.Malformed, err)
		case d.Kind != fne.ACK:
			if kind == fne.Configuration && len(h.early) < maxEarly {
				h.early = append(h.early, d)
			}
		case d.Stream != h.stream || slices.ContainsFunc(h.acks, func(b []byte) bool { return bytes.Equal(b, d.Payload) }):
			h.sock.drops.Add(drops.Duplicate, nil) // an ACK does not say which step it answers
		default:
			h.acks = append(h.acks, d.Payload)
			return d.Payload, nil
		}
	}
}
