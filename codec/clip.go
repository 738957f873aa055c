package codec

import (
	"fmt"
	"slices"
)

// Resample returns a whole clip at another rate, with no delay. The rates are
// 8000 and 16000.
func Resample(pcm []int16, from, to int) ([]int16, error) {
	for _, rate := range []int{from, to} {
		if rate != narrowband && rate != wideband {
			return nil, fmt.Errorf("the sample rate must be %d or %d, not %d", narrowband, wideband, rate)
		}
	}
	if from == to {
		return slices.Clone(pcm), nil
	}
	padded := slices.Concat(pcm, make([]int16, 2*filterTaps+len(pcm)%2))
	delay := filterTaps / 2 * to / wideband
	return newConverter(from, to, 0).process(padded)[delay:][:len(pcm)*to/from], nil
}

// Encode codes a whole clip, whose rate is 8000 or 16000. It adds the frames
// that bring the end of the clip out of the codec.
func Encode(c Codec, pcm []int16, rate int, opts ...Option) ([]Frame, error) {
	pcm, err := Resample(pcm, rate, c.Rate())
	if err != nil {
		return nil, err
	}
	e, err := NewEncoder(c, opts...)
	if err != nil {
		return nil, err
	}
	defer e.Close()
	count := (len(pcm) + c.samples() - 1) / c.samples()
	if count > 0 && !c.waveform() {
		count += c.tail()
	}
	pcm = append(pcm, make([]int16, count*c.samples()-len(pcm))...)
	frames := make([]Frame, 0, count)
	for chunk := range slices.Chunk(pcm, c.samples()) {
		f, err := e.Encode(chunk)
		if err != nil {
			return nil, err
		}
		frames = append(frames, Frame{c, slices.Clone(f.Data)})
	}
	return frames, nil
}

// Decode returns the sound of a whole clip, whose frames are of one codec, at
// a rate of 8000 or 16000.
func Decode(frames []Frame, rate int) ([]int16, error) {
	if len(frames) == 0 {
		return Resample(nil, rate, rate)
	}
	c := frames[0].Codec
	d, err := NewDecoder(c)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	var clip []int16
	for i, f := range frames {
		pcm, err := d.Decode(f)
		if err != nil {
			return nil, fmt.Errorf("frame %d: %w", i, err)
		}
		clip = append(clip, pcm...)
	}
	return Resample(clip, c.Rate(), rate)
}
