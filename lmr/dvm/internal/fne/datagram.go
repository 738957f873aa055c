// Package fne codes the messages between a DVM fixed network equipment (FNE)
// and its peers. Integers are big-endian. P25 payloads are in package p25.
package fne

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// PeerID identifies a peer, or the FNE itself.
type PeerID uint32

// StreamID ties together the datagrams of one transmission or login.
type StreamID uint32

// NewStreamID returns a random ID. It is never 0, which the FNE drops.
func NewStreamID() StreamID { return StreamID(1 + rand.Uint32N(math.MaxUint32)) }

// Kind is a datagram's function in the high byte and subfunction in the low.
type Kind uint16

// The kinds that the gateway and the simulator use.
const (
	P25                Kind = 0x0001
	AllowedRadios      Kind = 0x0100
	BarredRadios       Kind = 0x0101
	ActiveTalkgroups   Kind = 0x0102
	InactiveTalkgroups Kind = 0x0103
	Login              Kind = 0x60FF
	Authorisation      Kind = 0x61FF
	Configuration      Kind = 0x62FF
	PeerClosing        Kind = 0x70FF
	FNEClosing         Kind = 0x71FF
	Ping               Kind = 0x74FF
	Pong               Kind = 0x75FF
	InCallControl      Kind = 0x7B01
	ACK                Kind = 0x7EFF
	NAK                Kind = 0x7FFF
	PatchStatus        Kind = 0x9004
	AffiliationTable   Kind = 0x9190
)

// Metadata reports whether a peer sends this kind to the FNE's port + 1.
func (k Kind) Metadata() bool { return k>>8 == PatchStatus>>8 }

const (
	// NoSeq is the sequence number of everything but voice and the first login steps.
	NoSeq = 0xFFFF
	// MaxDatagram is the most that the FNE sends or reads, before encryption.
	MaxDatagram = 8192
	// MaxPayload is what that leaves after the header.
	MaxPayload = MaxDatagram - headerSize
	// MaxWire is the size of a buffer that holds any datagram.
	MaxWire = MaxDatagram + markSize
	// KeySize is the length of a preshared key.
	KeySize = 32

	headerSize    = 32
	markSize      = 2
	clearMark     = 0x9056 // RTP version 2 with extension, payload type 0x56
	encryptedMark = 0xC0FE
	extension     = 0x00FE0004
)

// ErrMalformed is wrapped by every parser's error.
var ErrMalformed = errors.New("malformed FNE message")

var be = binary.BigEndian

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

func need(what string, b []byte, size int) error {
	if len(b) < size {
		return malformed("%s has %d bytes, needs %d", what, len(b), size)
	}
	return nil
}

// Datagram is one message:
//
//	0 mark (2)   2 Seq (2)   4 Timestamp (4)   8 Origin (4)   12 extension (4)
//	16 CRC (2)   18 Kind (2)   20 Stream (4)   24 Peer (4)   28 length (4)   32 Payload
type Datagram struct {
	Kind      Kind
	Seq       uint16
	Timestamp uint32 // not media time; the FNE rewrites it
	Origin    PeerID // the RTP SSRC: who first sent this
	Stream    StreamID
	Peer      PeerID // the peer at the other end from the FNE
	Payload   []byte
}

// Wire puts datagrams into their form on the network, and back. The zero Wire
// does not encrypt.
type Wire struct{ block cipher.Block }

// NewWire returns a Wire that encrypts with key, unless key is empty.
func NewWire(key []byte) (Wire, error) {
	if len(key) == 0 {
		return Wire{}, nil
	}
	if len(key) != KeySize {
		return Wire{}, fmt.Errorf("the key has %d bytes, and AES-256 needs %d", len(key), KeySize)
	}
	block, err := aes.NewCipher(key)
	return Wire{block}, err
}

// Append adds d to b.
func (w Wire) Append(b []byte, d Datagram) []byte {
	if w.block == nil {
		return appendClear(b, d)
	}
	b = be.AppendUint16(b, encryptedMark)
	start := len(b)
	b = appendClear(b, d)
	for (len(b)-start)%aes.BlockSize != 0 {
		b = append(b, 0)
	}
	// The protocol prescribes ECB, which hides little and authenticates nothing.
	for rest := b[start:]; len(rest) > 0; rest = rest[aes.BlockSize:] {
		w.block.Encrypt(rest, rest)
	}
	return b
}

func appendClear(b []byte, d Datagram) []byte {
	b = be.AppendUint16(b, clearMark)
	b = be.AppendUint16(b, d.Seq)
	b = be.AppendUint32(b, d.Timestamp)
	b = be.AppendUint32(b, uint32(d.Origin))
	b = be.AppendUint32(b, extension)
	b = be.AppendUint16(b, p25.CRC(0xFFFF, d.Payload))
	b = be.AppendUint16(b, uint16(d.Kind))
	b = be.AppendUint32(b, uint32(d.Stream))
	b = be.AppendUint32(b, uint32(d.Peer))
	b = be.AppendUint32(b, uint32(len(d.Payload)))
	return append(b, d.Payload...)
}

// Parse decrypts b in place. The payload is a slice of b.
func (w Wire) Parse(b []byte) (Datagram, error) {
	if err := need("the datagram", b, headerSize+1); err != nil {
		return Datagram{}, err
	}
	switch encrypted := be.Uint16(b) == encryptedMark; {
	case encrypted && w.block == nil:
		return Datagram{}, malformed("it is encrypted, and no key is set")
	case !encrypted && w.block != nil:
		return Datagram{}, malformed("it is not encrypted, and a key is set")
	case encrypted:
		b = b[markSize:]
		if len(b)%aes.BlockSize != 0 {
			return Datagram{}, malformed("%d bytes are not whole AES blocks", len(b))
		}
		for rest := b; len(rest) > 0; rest = rest[aes.BlockSize:] {
			w.block.Decrypt(rest, rest)
		}
	}
	return parseClear(b)
}

func parseClear(b []byte) (Datagram, error) {
	if be.Uint16(b) != clearMark || be.Uint32(b[12:]) != extension {
		return Datagram{}, malformed("no FNE header: another protocol, or another key")
	}
	size, payload := be.Uint32(b[28:]), b[headerSize:]
	if size == 0 || uint64(size) > uint64(len(payload)) {
		return Datagram{}, malformed("the payload is declared as %d bytes and has %d", size, len(payload))
	}
	payload = payload[:size]
	if p25.CRC(0xFFFF, payload) != be.Uint16(b[16:]) {
		return Datagram{}, malformed("bad CRC")
	}
	return Datagram{
		Kind:      Kind(be.Uint16(b[18:])),
		Seq:       be.Uint16(b[2:]),
		Timestamp: be.Uint32(b[4:]),
		Origin:    PeerID(be.Uint32(b[8:])),
		Stream:    StreamID(be.Uint32(b[20:])),
		Peer:      PeerID(be.Uint32(b[24:])),
		Payload:   payload,
	}, nil
}
