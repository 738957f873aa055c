// Package speech holds six short radio messages from a fire incident, for the
// demo and for tests. Each was synthesised once, with espeak-ng 1.51:
//
//	espeak-ng -v VOICE -p PITCH -s 195 -z -w raw.wav "TEXT"
//	sox -D raw.wav NAME.wav gain -3 rate 16k silence 1 0.005 0.5% reverse silence 1 0.005 0.5% reverse norm -6
package speech

import (
	"bytes"
	"embed"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
)

// Rate is the sample rate of every clip, in Hz.
const Rate = 16000

// Clip is one message: 1.5 to 2.5 s with no silence at either end, peaking at -6 dBFS.
type Clip uint8

// The clips, with the voice and pitch of each.
const (
	Engine   Clip = iota // en-us+m3, 70
	Dispatch             // en-us+f1, 40
	Medic                // en-us+f4, 50
	Command              // en-us+m6, 70
	Trooper              // en-us, 75
	Lookout              // en-us+f2, 40
)

var clips = [...]struct{ name, text string }{
	Engine:   {"engine", "Engine one on scene, heavy smoke showing"},
	Dispatch: {"dispatch", "Copy engine one, medics are on the way"},
	Medic:    {"medic", "Medic two, staging at the north gate"},
	Command:  {"command", "All units, command is on Main Street"},
	Trooper:  {"trooper", "State patrol, the highway is closed"},
	Lookout:  {"lookout", "Hill lookout, the wind is turning"},
}

//go:embed *.wav
var files embed.FS

// All returns every clip.
func All() []Clip {
	all := make([]Clip, len(clips))
	for i := range all {
		all[i] = Clip(i)
	}
	return all
}

// String returns the clip's name, in lower case.
func (c Clip) String() string { return clips[c].name }

// Text returns the words that are spoken.
func (c Clip) Text() string { return clips[c].text }

// Samples returns a fresh copy of the sound, at [Rate].
func (c Clip) Samples() []int16 {
	file, err := files.ReadFile(c.String() + ".wav")
	if err != nil {
		panic(err) // the files are part of the program
	}
	samples, _, err := audio.ReadWAV(bytes.NewReader(file))
	if err != nil {
		panic(err)
	}
	return samples
}
