// Package radio is what the simulators of analog peers share: a mouth, a keypad and an ear.
package radio

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

// Play passes sound to send in real time: pcm, at 8 kHz, and then frames of any
// one codec. Frames go in bursts of that many, each when its last one is due.
func Play(ctx context.Context, pcm []int16, frames []codec.Frame, burst int, send func(*analog.Frame) error) error {
	if len(frames) > 0 {
		decoded, err := codec.Decode(frames, analog.Rate)
		if err != nil {
			return err
		}
		pcm = slices.Concat(pcm, decoded)
	}
	due := time.Now()
	for group := range slices.Chunk(pcm, max(1, burst)*analog.FrameSamples) {
		due = due.Add(time.Duration(len(group)) * time.Second / analog.Rate)
		select {
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
			return ctx.Err()
		}
		for samples := range slices.Chunk(group, analog.FrameSamples) {
			var f analog.Frame
			copy(f.PCM[:], samples)
			if err := send(&f); err != nil {
				return err
			}
		}
	}
	return nil
}

// CheckDigits refuses anything but DTMF digits.
func CheckDigits(digits string) error {
	if strings.Trim(digits, analog.Digits) != "" {
		return fmt.Errorf("%q is not made of the DTMF digits %s", digits, analog.Digits)
	}
	return nil
}

// Tones returns the sound of digits at 8 kHz: 80 ms of each, then a pause as long.
func Tones(digits string) ([]int16, error) {
	if err := CheckDigits(digits); err != nil {
		return nil, err
	}
	const length, dBFS = 80 * time.Millisecond, -15
	var pcm []int16
	for _, digit := range digits {
		key := strings.IndexRune(analog.Keypad, digit)
		tone := audio.Tone(analog.Rows[key/4], dBFS, analog.Rate, length)
		for i, sample := range audio.Tone(analog.Columns[key%4], dBFS, analog.Rate, length) {
			tone[i] += sample
		}
		pcm = slices.Concat(pcm, tone, make([]int16, len(tone)))
	}
	return pcm, nil
}

// Ear queues what a simulator has heard. It keeps the last 64, so that a demo can run for days.
type Ear[T any] struct {
	once  sync.Once
	queue chan T
}

func (e *Ear[T]) heard() chan T {
	e.once.Do(func() { e.queue = make(chan T, 64) })
	return e.queue
}

// Add queues a transmission without blocking.
func (e *Ear[T]) Add(transmission T) {
	for {
		select {
		case e.heard() <- transmission:
			return
		default:
		}
		select {
		case <-e.heard():
		default:
		}
	}
}

// Next waits for the oldest transmission not yet returned.
func (e *Ear[T]) Next(ctx context.Context) (transmission T, err error) {
	select {
	case transmission = <-e.heard():
	case <-ctx.Done():
		err = fmt.Errorf("waiting for a transmission: %w", ctx.Err())
	}
	return transmission, err
}
