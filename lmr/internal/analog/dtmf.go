package analog

import "math"

// Digits holds the DTMF digits, in the order of their RFC 4733 event codes.
const Digits = "0123456789*#ABCD"

// Keypad holds the digits row by row (ITU-T Q.23).
const Keypad = "123A456B789C*0#D"

// The tones of the keypad's rows and columns, in hertz.
var (
	Rows    = [4]float64{697, 770, 852, 941}
	Columns = [4]float64{1209, 1336, 1477, 1633}
)

const (
	// In a block of 12.75 ms, each row falls near a null of its neighbours.
	blockSamples = 102
	// Blocks overlap by half. A tone or a pause of 40 ms fills this many in a
	// row, and one of 20 ms cannot (ITU-T Q.24).
	steadyBlocks = 4

	minPower  = 1 << 30 / 1e4 // -40 dBFS, for the two tones together
	maxTwist  = 8             // the ratio of their powers, 9 dB
	minPurity = 0.7           // their share of all the sound, which speech does not reach
)

// toneDetector finds DTMF digits in sound.
type toneDetector struct {
	block      [blockSamples]int16
	filled     int
	last, held byte // the digit in the last block, and the one now pressed; 0 for none
	run        int  // blocks in a row that had last
}

// feed calls found as each digit begins.
func (d *toneDetector) feed(pcm []int16, found func(digit byte)) {
	for len(pcm) > 0 {
		n := copy(d.block[d.filled:], pcm)
		if pcm, d.filled = pcm[n:], d.filled+n; d.filled < blockSamples {
			return
		}
		digit := classify(d.block[:])
		d.filled = copy(d.block[:], d.block[blockSamples/2:])
		if digit != d.last {
			d.last, d.run = digit, 0
		}
		if d.run++; d.run == steadyBlocks && digit != d.held {
			if d.held = digit; digit != 0 {
				found(digit)
			}
		}
	}
}

func classify(block []int16) byte {
	total := variance(block)
	if total < minPower {
		return 0
	}
	row, low := strongest(block, Rows)
	column, high := strongest(block, Columns)
	if low+high < minPurity*total || low > maxTwist*high || high > maxTwist*low {
		return 0
	}
	return Keypad[4*row+column]
}

// strongest measures the power of each tone by Goertzel's method.
func strongest(block []int16, tones [4]float64) (index int, power float64) {
	for i, hz := range tones {
		c := 2 * math.Cos(2*math.Pi*hz/Rate)
		var s1, s2 float64
		for _, sample := range block {
			s1, s2 = float64(sample)+c*s1-s2, s1
		}
		if p := 2 * (s1*s1 + s2*s2 - c*s1*s2) / (blockSamples * blockSamples); p > power {
			index, power = i, p
		}
	}
	return index, power
}
