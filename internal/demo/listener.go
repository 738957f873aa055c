package demo

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/speech/hearing"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// talker is a radio or a phone, with how phones and radios should know it.
type talker struct {
	name string
	user string
	unit lmr.UnitID
	say  func(context.Context, speech.Clip) error
}

// reception is one transmission as it was heard.
type reception struct {
	user   string     // the talker, as a phone is told
	unit   lmr.UnitID // the talker, as a radio is told
	coding string
	sound  []int16 // at hearing.Rate
	err    error
}

func (r reception) from() string {
	if r.user != "" {
		return r.user
	}
	return fmt.Sprintf("radio %d", r.unit)
}

// listener is a phone, or the radios of one talkgroup. It hears all that the
// gateway sends it, in order, so that nothing unwanted can pass unnoticed.
type listener struct {
	name, file string
	hear       func(context.Context) (reception, error)
	heard      chan reception
	tape       []int16
}

// unread is how many receptions a listener keeps. After the story nobody reads them.
const unread = 8

func (c *county) addListener(name, file string, hear func(context.Context) (reception, error)) *listener {
	l := &listener{name: name, file: file + ".wav", hear: hear, heard: make(chan reception, unread)}
	c.listeners = append(c.listeners, l)
	return l
}

func (l *listener) listen(ctx context.Context) {
	for {
		r, err := l.hear(ctx)
		if r.err = err; ctx.Err() != nil {
			return
		}
		select {
		case l.heard <- r:
		default:
		}
	}
}

// record adds a reception to the tape, with a pause after it.
func (l *listener) record(r reception) {
	l.tape = slices.Concat(l.tape, r.sound, make([]int16, hearing.Rate/2))
}

// expect checks that the next thing heard is this clip from this talker, and describes it.
func (l *listener) expect(ctx context.Context, t talker, clip speech.Clip) (string, error) {
	var r reception
	select {
	case r = <-l.heard:
		l.record(r)
	case <-ctx.Done():
		return "", fmt.Errorf("%s heard nothing: %w", l.name, context.Cause(ctx))
	}
	if r.err != nil {
		return "", fmt.Errorf("%s: %w", l.name, r.err)
	}
	if r.user != t.user && r.unit != t.unit {
		return "", fmt.Errorf("%s heard %s, and should have heard %s", l.name, r.from(), t.name)
	}
	score, err := hearing.Check(r.sound, clip)
	if err != nil {
		return "", fmt.Errorf("%s %w", l.name, err)
	}
	return fmt.Sprintf("%-19s %-7s STOI %.2f  from %s", l.name, r.coding, score, r.from()), nil
}

func (l *listener) expectNothing() error {
	select {
	case r := <-l.heard:
		if l.record(r); r.err != nil {
			return fmt.Errorf("%s: %w", l.name, r.err)
		}
		return fmt.Errorf("%s heard %s, which was a second copy or meant for others", l.name, r.from())
	default:
		return nil
	}
}

// talk has a talker say a clip, and checks that the audience hears it and nobody else.
// A stray copy that comes later still is caught by the next talk.
func (c *county) talk(ctx context.Context, t talker, clip speech.Clip, audience ...*listener) error {
	c.tell("%s: %q", t.name, clip.Text())
	if err := t.say(ctx, clip); err != nil {
		return fmt.Errorf("%s could not talk: %w", t.name, err)
	}
	for _, l := range audience {
		line, err := l.expect(ctx, t, clip)
		if err != nil {
			return err
		}
		c.detail("%s", line)
	}
	for _, l := range c.listeners {
		if err := l.expectNothing(); err != nil {
			return err
		}
	}
	return nil
}

// save writes every tape, empty ones too, so that none is left from an earlier run.
func (c *county) save(dir string) error {
	for _, l := range c.listeners {
		var wav bytes.Buffer
		err := audio.WriteWAV(&wav, l.tape, hearing.Rate)
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, l.file), wav.Bytes(), 0o644)
		}
		if err != nil {
			return fmt.Errorf("saving what %s heard: %w", l.name, err)
		}
	}
	return nil
}
