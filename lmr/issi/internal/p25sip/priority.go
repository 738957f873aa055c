package p25sip

import (
	"fmt"
	"strconv"
	"strings"
)

// The range of a call's priority level. Higher is more urgent.
const (
	MinLevel = 1
	MaxLevel = 10
)

// Priority is the value of a group call's Priority header.
type Priority struct {
	Level     int
	Emergency bool
}

// ParsePriority reads "4;a" or "4;e". A call that states none has the lowest.
func ParsePriority(s string) (Priority, error) {
	if s == "" {
		return Priority{Level: MinLevel}, nil
	}
	number, kind, _ := strings.Cut(strings.ToLower(strings.ReplaceAll(s, " ", "")), ";")
	level, err := strconv.ParseUint(number, 10, 8)
	if err != nil || kind != "" && kind != "a" && kind != "e" {
		return Priority{}, fmt.Errorf("priority %q is not a level followed by ;a or ;e", s)
	}
	return Priority{int(level), kind == "e"}, nil
}

func (p Priority) String() string {
	if p.Emergency {
		return strconv.Itoa(p.Level) + ";e"
	}
	return strconv.Itoa(p.Level) + ";a"
}

// HomeWins settles a collision of two INVITEs for one group: emergency first,
// then the level, and the home on a tie.
func HomeWins(home, serving Priority) bool {
	if home.Emergency != serving.Emergency {
		return home.Emergency
	}
	return home.Level >= serving.Level
}
