package audio

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

const (
	riff   = "RIFF\x28\x00\x00\x00WAVE"
	mono   = "fmt \x10\x00\x00\x00\x01\x00\x01\x00\x40\x1f\x00\x00\x80\x3e\x00\x00\x02\x00\x10\x00"
	stereo = "fmt \x10\x00\x00\x00\x01\x00\x02\x00\x40\x1f\x00\x00\x00\x7d\x00\x00\x04\x00\x10\x00"
	data   = "data\x04\x00\x00\x00\x00\x01\xfe\xff" // 256, -2

	extensible = "fmt \x28\x00\x00\x00\xfe\xff\x01\x00\x40\x1f\x00\x00\x80\x3e\x00\x00\x02\x00\x10\x00" +
		"\x16\x00\x10\x00\x04\x00\x00\x00\x01\x00\x00\x00\x00\x00\x10\x00\x80\x00\x00\xaa\x00\x38\x9b\x71"
)

func TestWriteWAV(t *testing.T) {
	var file bytes.Buffer
	if err := WriteWAV(&file, []int16{256, -2}, 8000); err != nil {
		t.Fatal(err)
	}
	if want := riff + mono + data; file.String() != want {
		t.Errorf("got  %q\nwant %q", &file, want)
	}
	if err := WriteWAV(&file, nil, 0); err == nil {
		t.Error("a rate of 0 was accepted")
	}
}

func TestReadWAV(t *testing.T) {
	for name, c := range map[string]struct {
		file string
		want []int16
	}{
		"plain":           {riff + mono + data, []int16{256, -2}},
		"stereo":          {riff + stereo + data, []int16{127}},
		"extensible":      {riff + extensible + data, []int16{256, -2}},
		"other chunks":    {riff + "JUNK\x03\x00\x00\x00abc\x00" + mono + data + "LIST\x02\x00\x00\x00ab", []int16{256, -2}},
		"length left out": {riff + mono + "data\xff\xff\xff\xff\x00\x01\x07", []int16{256}},
	} {
		got, rate, err := ReadWAV(strings.NewReader(c.file))
		if err != nil || rate != 8000 || !slices.Equal(got, c.want) {
			t.Errorf("%s: %v at %d Hz, %v; want %v", name, got, rate, err, c.want)
		}
	}
}

func TestReadWAVNamesTheFault(t *testing.T) {
	with := func(offset int, b string) string { return riff + mono[:offset] + b + mono[offset+len(b):] + data }
	for file, want := range map[string]string{
		"":                   "no RIFF WAVE header",
		"OggS and some more": "no RIFF WAVE header",
		riff + mono:          "no data chunk",
		riff + data:          "no format chunk",
		riff + mono[:12]:     "format chunk has 4 bytes",
		with(8, "\x07"):      "format 7 is not PCM",
		with(10, "\x00"):     "0 channels",
		with(12, "\x00\x00"): "at 0 Hz",
		with(22, "\x18"):     "24 bits",
	} {
		if _, _, err := ReadWAV(strings.NewReader(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error is %v, want %q", file, err, want)
		}
	}
}
