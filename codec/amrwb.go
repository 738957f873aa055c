package codec

/*
#cgo pkg-config: vo-amrwbenc opencore-amrwb
#cgo noescape E_IF_encode
#cgo nocallback E_IF_encode
#cgo noescape D_IF_decode
#cgo nocallback D_IF_decode
#include <vo-amrwbenc/enc_if.h>
#include <opencore-amrwb/dec_if.h>
*/
import "C"

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"unsafe"

	"github.com/crosspatch-iwf/crosspatch/internal/payload/amrwb"
)

const amrwbSamples = 320

var errNoMemory = errors.New("no memory for an AMR-WB codec")

type amrwbEncoder struct {
	state     unsafe.Pointer
	mode, dtx C.int
}

func newAMRWBEncoder(o options) (*amrwbEncoder, error) {
	if o.mode < 0 || o.mode >= int(amrwb.SID) {
		return nil, fmt.Errorf("AMR-WB has modes 0 to 8, not %d", o.mode)
	}
	e := &amrwbEncoder{state: C.E_IF_init(), mode: C.int(o.mode)}
	if e.state == nil {
		return nil, errNoMemory
	}
	if o.dtx {
		e.dtx = 1
	}
	return e, nil
}

func (e *amrwbEncoder) encode(dst []byte, pcm []int16) ([]byte, error) {
	var frame [amrwb.MaxSize]byte
	n := int(C.E_IF_encode(e.state, e.mode, (*C.short)(&pcm[0]), (*C.uchar)(&frame[0]), e.dtx))
	if n < 1 || n > len(frame) {
		return dst, fmt.Errorf("the library returned %d", n)
	}
	return append(dst, frame[:n]...), nil
}

func (e *amrwbEncoder) close() { C.E_IF_exit(e.state) }

type amrwbDecoder struct {
	state unsafe.Pointer
	pcm   []int16
}

func newAMRWBDecoder() (*amrwbDecoder, error) {
	d := &amrwbDecoder{state: C.D_IF_init(), pcm: make([]int16, amrwbSamples)}
	if d.state == nil {
		return nil, errNoMemory
	}
	return d, nil
}

func (d *amrwbDecoder) decode(data []byte) ([]int16, error) {
	// The library is given no length and ignores the Q bit. Its concealment is
	// kept: repeating the last frame is more intelligible, but pops by up to 10 dB.
	frame := [amrwb.MaxSize]byte{amrwb.SpeechLost.Header()}
	if len(data) > 0 {
		if err := amrwb.Check(data); err != nil {
			return nil, err
		}
		if data[0]&amrwb.Quality != 0 {
			copy(frame[:], data)
		}
	}
	C.D_IF_decode(d.state, (*C.uchar)(&frame[0]), (*C.short)(&d.pcm[0]), C._good_frame)
	return d.pcm, nil
}

func (d *amrwbDecoder) close() { C.D_IF_exit(d.state) }

// amrwbSilence returns a speech frame, because NO_DATA after speech is
// concealed as a loss.
func amrwbSilence() []byte { return slices.Clone(settledSilence()) }

var settledSilence = sync.OnceValue(func() []byte {
	const settle = 10 // frames
	frames, err := Encode(AMRWB, make([]int16, settle*amrwbSamples), wideband)
	if err != nil {
		return []byte{amrwb.NoData.Header()}
	}
	return frames[settle-1].Data
})
