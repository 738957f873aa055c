// Package analog is what the links to an analog channel share: keying, pacing,
// half duplex and DTMF. None of it opens a socket, and only [Channel] reads the clock.
package analog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// Settle fills in the defaults, with keying for the link's own. It reports every
// fault at once, by the name of its key in the configuration file.
func Settle(s lmr.Analog, keying lmr.Keying) (lmr.Analog, error) {
	var faults []error
	duration := func(key string, d *time.Duration, fallback, least, most time.Duration) {
		if *d = cmp.Or(*d, fallback); *d < least || *d > most {
			faults = append(faults, fmt.Errorf("%s: %v is not from %v to %v", key, *d, least, most))
		}
	}
	if s.Keying = cmp.Or(s.Keying, keying); s.Keying != lmr.KeyByPackets && s.Keying != lmr.KeyByVoice {
		faults = append(faults, fmt.Errorf("keying: %q is neither %s nor %s", s.Keying, lmr.KeyByPackets, lmr.KeyByVoice))
	}
	if s.VoiceLevel = cmp.Or(s.VoiceLevel, -40); !(s.VoiceLevel >= -80 && s.VoiceLevel < 0) {
		faults = append(faults, fmt.Errorf("voice_level: %v is not from -80 to 0 dBFS", s.VoiceLevel))
	}
	duration("pre_roll", &s.PreRoll, 200*time.Millisecond, 0, 2*time.Second)
	duration("hang_time", &s.HangTime, 500*time.Millisecond, 60*time.Millisecond, 10*time.Second)
	duration("tail_trim", &s.TailTrim, 0, 0, time.Second)
	duration("max_talk_time", &s.MaxTalk, 3*time.Minute, time.Second, 24*time.Hour)
	duration("lead_in", &s.LeadIn, 0, 0, 2*time.Second)
	duration("echo_guard", &s.EchoGuard, 500*time.Millisecond, 0, 5*time.Second)
	s.DTMF = slices.Clone(s.DTMF)
	if err := checkCommands(s.DTMF); err != nil {
		faults = append(faults, fmt.Errorf("dtmf: %w", err))
	}
	return s, errors.Join(faults...)
}

func checkCommands(commands []lmr.DTMFCommand) error {
	var seen []string
	for _, c := range commands {
		if c.Name == "" || c.Start == "" && c.Cancel == "" {
			return errors.New("each entry needs a name, and start or cancel")
		}
		for _, digits := range []string{c.Start, c.Cancel} {
			if digits == "" {
				continue
			}
			if len(digits) > maxDigits || strings.Trim(digits, Digits) != "" {
				return fmt.Errorf("%q is not up to %d of the digits %s", digits, maxDigits, Digits)
			}
			for _, other := range seen {
				if strings.Contains(digits, other) || strings.Contains(other, digits) {
					return fmt.Errorf("%q and %q cannot be told apart, as one contains the other", other, digits)
				}
			}
			seen = append(seen, digits)
		}
	}
	return nil
}
