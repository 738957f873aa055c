package analog

import (
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

const (
	maxDigits = 32
	// digitTimeout is the longest pause within a sequence.
	digitTimeout = 3 * time.Second
	// repeatWindow joins a command heard as tones with the same one as events.
	repeatWindow = time.Second
)

// digitSource tells tones from events. A peer may send each digit both ways, so they are dialled apart.
type digitSource uint8

const (
	fromTones digitSource = iota
	fromEvents
)

// dialler turns digits into commands.
type dialler struct {
	commands []lmr.DTMFCommand
	sources  [2]struct {
		digits    string
		at        time.Time
		command   lmr.Command // the last one dialled
		commandAt time.Time
	}
}

func (d *dialler) dial(now time.Time, from digitSource, digit byte) (lmr.Command, bool) {
	own, other := &d.sources[from], &d.sources[1-from]
	if now.Sub(own.at) > digitTimeout {
		own.digits = ""
	}
	own.digits, own.at = own.digits[max(0, len(own.digits)-maxDigits):]+string(digit), now
	ends := func(sequence string) bool { return sequence != "" && strings.HasSuffix(own.digits, sequence) }
	for _, c := range d.commands {
		if ends(c.Start) || ends(c.Cancel) {
			own.command, own.commandAt = lmr.Command{Name: c.Name, Cancel: ends(c.Cancel)}, now
			own.digits = ""
			return own.command, own.command != other.command || now.Sub(other.commandAt) > repeatWindow
		}
	}
	return lmr.Command{}, false
}
