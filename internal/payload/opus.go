package payload

import "time"

const maxOpusDuration = 120 * time.Millisecond // RFC 6716 §3.4, R5

// opusDuration reads a packet's length in time from its TOC octet (RFC 6716
// §3.1): configuration (5 bits), stereo (1), frame count code (2). It returns
// zero when the count is missing.
func opusDuration(packet []byte) time.Duration {
	var frame time.Duration
	switch config := packet[0] >> 3; {
	case config < 12: // SILK
		frame = [...]time.Duration{10, 20, 40, 60}[config%4] * time.Millisecond
	case config < 16: // hybrid
		frame = 10 * time.Millisecond << (config % 2)
	default: // CELT
		frame = 2500 * time.Microsecond << (config % 4)
	}
	switch code := packet[0] & 3; {
	case code == 0:
		return frame
	case code < 3:
		return 2 * frame
	case len(packet) < 2:
		return 0
	default:
		return time.Duration(packet[1]&0x3f) * frame
	}
}
