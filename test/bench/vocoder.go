//go:build linux

package main

import (
	"runtime"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

// vocoder times the codecs in this process, by the thread's CPU clock.
func vocoder(t *trial) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var wide []int16
	for _, clip := range speech.All()[:min(t.size(len(speech.All()), 1), len(speech.All()))] {
		wide = append(wide, clip.Samples()...)
	}
	narrow, err := codec.Resample(wide, speech.Rate, codec.IMBE.Rate())
	t.check(err, "resampling")

	var amrEncode, amrDecode, encode, decode samples
	for range t.size(9, 1) {
		e, d := roundTrip(t, codec.AMRWB, wide)
		amrEncode, amrDecode = append(amrEncode, e), append(amrDecode, d)
		e, d = roundTrip(t, codec.IMBE, narrow)
		encode, decode = append(encode, e), append(decode, d)
	}
	t.note("AMR-WB 12.65: encoding a frame", amrEncode.median(), microseconds)
	t.note("AMR-WB 12.65: decoding a frame", amrDecode.median(), microseconds)
	t.note("IMBE: encoding a frame", encode.median(), microseconds)
	t.note("IMBE: decoding a frame", decode.median(), microseconds)
	t.target("IMBE encoding against AMR-WB encoding", encode.ratios(amrEncode).median(), times, 0.6)
	t.target("IMBE decoding against AMR-WB encoding", decode.ratios(amrEncode).median(), times, 0.25)
}

// roundTrip returns the microseconds that a frame takes each way.
func roundTrip(t *trial, c codec.Codec, pcm []int16) (encode, decode float64) {
	start := threadCPU()
	frames, err := codec.Encode(c, pcm, c.Rate())
	encoded := threadCPU()
	t.check(err, "encoding")
	_, err = codec.Decode(frames, c.Rate())
	decoded := threadCPU()
	t.check(err, "decoding")
	return microsEach(encoded-start, len(frames)), microsEach(decoded-encoded, len(frames))
}
