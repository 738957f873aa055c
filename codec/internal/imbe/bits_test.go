package imbe

import (
	"math/rand/v2"
	"testing"
)

func TestUnpackAndPackDVMFrames(t *testing.T) {
	type fields struct {
		b0               uint16
		harmonics, bands int
		b1, b2           uint16
	}
	for in, want := range map[frame]fields{
		maleFrame:   {105, 33, 11, 0b11111000000, 37},
		femaleFrame: {75, 25, 9, 0b100000000, 31},
	} {
		var b quantiserValues
		if !b.unpack(&in) {
			t.Fatalf("%x was refused", in)
		}
		harmonics := decodePitch(b[pitchField]).harmonics()
		if got := (fields{b[pitchField], harmonics, band(harmonics), b[voicingField], b[gainField]}); got != want {
			t.Errorf("%x: got %+v, want %+v", in, got, want)
		}
		var out frame
		if b.pack(&out); out != in {
			t.Errorf("%x was packed as %x", in, out)
		}
	}
}

func withPitch(f frame, b0 int) frame {
	f[0] = f[0]&0x03 | byte(b0)&0xFC
	f[10] = f[10]&^0x06 | byte(b0)&3<<1
	return f
}

func TestEveryPitchKeepsEveryBit(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for b0 := range 256 {
		var in, out frame
		_, _ = random.Read(in[:])
		in = withPitch(in, b0)
		var b quantiserValues
		if valid := b.unpack(&in); valid != (b0 <= 207) {
			t.Errorf("b0 = %d: valid is %v", b0, valid)
		} else if valid {
			if b.pack(&out); out != in {
				t.Errorf("b0 = %d: %x was packed as %x", b0, in, out)
			}
		}
	}
}
