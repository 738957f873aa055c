package terminal

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

const (
	speechRate       = 16000
	minRate, maxRate = 4000, 384_000
)

func readSpeech(path string) ([]int16, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	switch pcm, rate, err := audio.ReadWAV(file); {
	case err != nil:
		return nil, err
	case len(pcm) == 0:
		return nil, errors.New("the file holds no sound")
	case rate < minRate || rate > maxRate:
		return nil, fmt.Errorf("a rate of %d Hz is not from %d to %d", rate, minRate, maxRate)
	default:
		return resample(pcm, rate), nil
	}
}

// resample brings a clip to speechRate from any rate, where the codecs' own
// filter only halves and doubles. Its kernel is a sinc in a Hann window.
func resample(pcm []int16, rate int) []int16 {
	if rate == speechRate {
		return pcm
	}
	const lobes = 16
	step := float64(rate) / speechRate
	band := 0.9 * min(1, 1/step) // of the input's, so that the slope ends before anything can alias
	reach := lobes / band
	out := make([]int16, int(float64(len(pcm))/step))
	for i := range out {
		centre, sum := float64(i)*step, 0.0
		for j := max(0, int(math.Ceil(centre-reach))); j <= min(len(pcm)-1, int(centre+reach)); j++ {
			weight := 1.0
			if x := math.Pi * band * (float64(j) - centre); x != 0 {
				weight = math.Sin(x) / x * (1 + math.Cos(x/lobes)) / 2
			}
			sum += weight * float64(pcm[j])
		}
		out[i] = audio.Sample(sum * band)
	}
	return out
}

// recording is a WAV file that is whole after each turn, however the program ends.
type recording struct {
	file         *os.File
	header, size int64 // octets before the sound, and of it
}

func startRecording(path string) (*recording, error) {
	var empty bytes.Buffer
	if err := audio.WriteWAV(&empty, nil, speechRate); err != nil {
		return nil, err
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	r := &recording{file: file, header: int64(empty.Len())}
	if _, err := empty.WriteTo(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return r, nil
}

func (r *recording) add(burst client.Burst) error {
	pcm, err := burst.PCM(speechRate)
	if err != nil {
		return err
	}
	if r.size += 2 * int64(len(pcm)); r.header+r.size > math.MaxUint32 {
		return errors.New("a WAV file holds no more")
	}
	if err := binary.Write(r.file, binary.LittleEndian, pcm); err != nil {
		return err
	}
	for offset, size := range map[int64]int64{4: r.header - 8 + r.size, r.header - 4: r.size} { // of the RIFF and data chunks
		if _, err := r.file.WriteAt(binary.LittleEndian.AppendUint32(nil, uint32(size)), offset); err != nil {
			return err
		}
	}
	return nil
}

// record ends any recording, and fails if that lost something. With a path it starts another.
func (t *terminal) record(_ context.Context, args []string) (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.recording != nil {
		err = errors.Join(t.lost, t.recording.file.Close())
		t.recording, t.lost = nil, nil
	}
	if err == nil && len(args) > 0 {
		t.recording, err = startRecording(args[0])
	}
	return err
}

func (t *terminal) hear(burst client.Burst) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.recording != nil && t.lost == nil {
		if err := t.recording.add(burst); err != nil {
			t.lost = fmt.Errorf("recording to %s: %w", t.recording.file.Name(), err)
		}
	}
	select {
	case t.heard <- struct{}{}:
	default:
	}
}
