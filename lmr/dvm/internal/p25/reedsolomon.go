package p25

// word is a Reed-Solomon code word of 24 six-bit symbols over GF(64), data first.
type word [18]byte

const (
	symbolBits      = 6
	wordSymbols     = 24
	fieldPolynomial = 0x43 // x⁶ + x + 1
)

var (
	linkControlGenerator = generator(12) // RS(24,12)
	encryptionGenerator  = generator(8)  // RS(24,16)
)

func multiply(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		if a <<= 1; a>>symbolBits != 0 {
			a ^= fieldPolynomial
		}
	}
	return product
}

// generator returns (x+α)(x+α²)…(x+αⁿ), highest power first.
func generator(n int) []byte {
	g, root := []byte{1}, byte(1)
	for range n {
		root = multiply(root, 2)
		g = append(g, 0)
		for i := len(g) - 1; i > 0; i-- {
			g[i] ^= multiply(g[i-1], root)
		}
	}
	return g
}

// addParity fills the word's tail, which must be zero, with its remainder by g.
func (w *word) addParity(g []byte) {
	var s [wordSymbols]byte
	for i := range wordSymbols * symbolBits {
		s[i/symbolBits] = s[i/symbolBits]<<1 | bit(w[:], i)
	}
	data := wordSymbols - (len(g) - 1)
	for i := range data {
		factor := s[i]
		for j, coefficient := range g {
			s[i+j] ^= multiply(coefficient, factor)
		}
	}
	for i := data * symbolBits; i < wordSymbols*symbolBits; i++ {
		setBit(w[:], i, s[i/symbolBits]>>(symbolBits-1-i%symbolBits))
	}
}
