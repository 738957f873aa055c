package p25

import (
	"fmt"
	"slices"
)

// A TSDU holds an over-the-air frame: sync, a network ID that the FNE does not
// need, and one block under a rate 1/2 trellis code, with status bits between.
const (
	airSize      = 45
	blockSize    = 12
	blockDibits  = 4 * blockSize
	blockStart   = 114
	statusPeriod = 72 // the last two bits of every 72 are status
	lastBlock    = 0x80
	opcodeMask   = 0x3F
)

var frameSync = [...]byte{0x55, 0x75, 0xF5, 0xFF, 0x77, 0xFF}

// trellis gives the four bits sent, by previous and present dibit.
var trellis = [4][4]byte{{0x2, 0xC, 0x1, 0xF}, {0xE, 0x0, 0xD, 0x3}, {0x9, 0x7, 0xA, 0x4}, {0x5, 0xB, 0x6, 0x8}}

// places gives where in the frame the interleaver puts each step's four bits.
var places = func() (p [blockDibits + 1][4]int) {
	at := blockStart
	for first := range 4 {
		for step := first; step < len(p); step += 4 {
			for i := range p[step] {
				if at%statusPeriod == statusPeriod-2 {
					at += 2
				}
				p[step][i] = at
				at++
			}
		}
	}
	return p
}()

func putAir(air []byte, t TSBK) {
	var block [blockSize + 1]byte // a zero dibit flushes the coder
	block[0], block[1] = lastBlock|byte(t.Opcode), byte(t.MFID)
	be.PutUint64(block[2:], t.Arguments)
	be.PutUint16(block[10:], ^CRC(0, block[:10]))

	copy(air, frameSync[:])
	var previous byte
	for step, bits := range places {
		dibit := bit(block[:], 2*step)<<1 | bit(block[:], 2*step+1)
		for i, at := range bits {
			setBit(air, at, trellis[previous][dibit]>>(3-i))
		}
		previous = dibit
	}
}

// parseAir corrects no errors: a site codes the block afresh for the network.
func parseAir(air []byte) (TSBK, error) {
	var block [blockSize]byte
	previous := 0
	for step, bits := range places[:blockDibits] {
		var sent byte
		for _, at := range bits {
			sent = sent<<1 | bit(air, at)
		}
		dibit := slices.Index(trellis[previous][:], sent)
		if dibit < 0 {
			return TSBK{}, fmt.Errorf("%w: the TSBK breaks the trellis code at step %d", ErrMalformed, step)
		}
		block[step/4] = block[step/4]<<2 | byte(dibit)
		previous = dibit
	}
	// The FNE relays blocks without checking this.
	if ^CRC(0, block[:10]) != be.Uint16(block[10:]) {
		return TSBK{}, fmt.Errorf("%w: the TSBK has a bad CRC", ErrMalformed)
	}
	return TSBK{Opcode(block[0] & opcodeMask), MFID(block[1]), be.Uint64(block[2:])}, nil
}
