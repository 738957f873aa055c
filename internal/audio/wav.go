package audio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
)

const (
	formatPCM        = 1
	formatExtensible = 0xFFFE // the real format is at subformatOffset
	subformatOffset  = 24
	headerSize       = 44
)

// wavFormat is the part of the "fmt " chunk that every WAV file has.
type wavFormat struct {
	Tag, Channels   uint16
	Rate, ByteRate  uint32
	BlockSize, Bits uint16
}

// ReadWAV reads a 16-bit PCM file, mixing its channels down to one. A data chunk
// may be shorter than it claims, as it is when a recorder writes to a pipe.
func ReadWAV(r io.Reader) (samples []int16, rate int, err error) {
	file, err := io.ReadAll(r)
	if err != nil {
		return nil, 0, fmt.Errorf("wav: %w", err)
	}
	if len(file) < 12 || string(file[:4]) != "RIFF" || string(file[8:12]) != "WAVE" {
		return nil, 0, errors.New("wav: no RIFF WAVE header")
	}
	var format wavFormat
	for rest := file[12:]; len(rest) >= 8; {
		id := string(rest[:4])
		size := int(min(int64(binary.LittleEndian.Uint32(rest[4:])), int64(len(rest)-8)))
		body := rest[8 : 8+size]
		rest = rest[min(8+size+size%2, len(rest)):]
		switch id {
		case "fmt ":
			if format, err = parseFormat(body); err != nil {
				return nil, 0, err
			}
		case "data":
			if format.Channels == 0 {
				return nil, 0, errors.New("wav: no format chunk before the data")
			}
			return mixDown(body, int(format.Channels)), int(format.Rate), nil
		}
	}
	return nil, 0, errors.New("wav: no data chunk")
}

func parseFormat(chunk []byte) (wavFormat, error) {
	var f wavFormat
	if _, err := binary.Decode(chunk, binary.LittleEndian, &f); err != nil {
		return f, fmt.Errorf("wav: format chunk has %d bytes, needs %d", len(chunk), binary.Size(f))
	}
	if f.Tag == formatExtensible && len(chunk) >= subformatOffset+2 {
		f.Tag = binary.LittleEndian.Uint16(chunk[subformatOffset:])
	}
	switch {
	case f.Tag != formatPCM:
		return f, fmt.Errorf("wav: format %d is not PCM", f.Tag)
	case f.Bits != 16:
		return f, fmt.Errorf("wav: samples have %d bits, not 16", f.Bits)
	case f.Channels == 0 || f.Rate == 0:
		return f, fmt.Errorf("wav: cannot play %d channels at %d Hz", f.Channels, f.Rate)
	}
	return f, nil
}

func mixDown(data []byte, channels int) []int16 {
	samples := make([]int16, len(data)/(2*channels))
	for i := range samples {
		sum := 0
		for c := range channels {
			sum += int(int16(binary.LittleEndian.Uint16(data[2*(i*channels+c):])))
		}
		samples[i] = int16(sum / channels)
	}
	return samples
}

// WriteWAV writes a 16-bit PCM mono file.
func WriteWAV(w io.Writer, samples []int16, rate int) error {
	size := 2 * int64(len(samples))
	if rate <= 0 || rate > math.MaxInt32 || size > math.MaxUint32-headerSize {
		return fmt.Errorf("wav: cannot hold %d samples at %d Hz", len(samples), rate)
	}
	order := binary.LittleEndian
	format := wavFormat{Tag: formatPCM, Channels: 1, Rate: uint32(rate), ByteRate: 2 * uint32(rate), BlockSize: 2, Bits: 16}
	file := order.AppendUint32([]byte("RIFF"), uint32(headerSize-8+size))
	file = order.AppendUint32(append(file, "WAVEfmt "...), uint32(binary.Size(format)))
	file, err := binary.Append(file, order, format)
	if err != nil {
		return fmt.Errorf("wav: %w", err)
	}
	file = order.AppendUint32(append(file, "data"...), uint32(size))
	for _, s := range samples {
		file = order.AppendUint16(file, uint16(s))
	}
	if _, err := w.Write(file); err != nil {
		return fmt.Errorf("wav: %w", err)
	}
	return nil
}
