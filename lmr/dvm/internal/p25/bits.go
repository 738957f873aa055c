package p25

// bit returns bit i of b, counting from the high bit of the first byte.
func bit(b []byte, i int) byte { return b[i/8] >> (7 - i%8) & 1 }

// setBit ORs the low bit of v into bit i of b.
func setBit(b []byte, i int, v byte) { b[i/8] |= v & 1 << (7 - i%8) }

// CRC returns the CRC with polynomial 0x1021, unreflected, that both trunking
// blocks and FNE datagrams use.
func CRC(initial uint16, b []byte) uint16 {
	crc := initial
	for _, octet := range b {
		crc ^= uint16(octet) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
	}
	return crc
}
