package body

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Flag is a boolean that may be absent, which often means "no change".
type Flag uint8

// The values of a Flag.
const (
	Absent Flag = iota
	False
	True
)

// FlagOf returns the flag that states a boolean.
func FlagOf(value bool) Flag {
	if value {
		return True
	}
	return False
}

// String returns the flag as XML has it, which for Absent is nothing.
func (f Flag) String() string { return [...]string{"", "false", "true"}[f] }

// reader turns elements into values and keeps the first fault. An absent or
// empty element gives the zero value.
type reader struct{ err error }

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
	}
}

// need returns e, and notes a fault if it has no value.
func (r *reader) need(e *element, name string) *element {
	if e.text() == "" {
		r.fail("%s is missing", name)
	}
	return e
}

func (r *reader) flag(e *element) Flag {
	switch strings.ToLower(e.text()) {
	case "":
		return Absent
	case "true", "1":
		return True
	case "false", "0":
		return False
	}
	r.fail("%s is %.40q, not true or false", e.name, e.text())
	return Absent
}

func (r *reader) number(e *element, bits int) uint64 {
	if e.text() == "" {
		return 0
	}
	n, err := strconv.ParseUint(e.text(), 10, bits)
	if err != nil {
		r.fail("%s is %.40q, not a number from 0 to %d", e.name, e.text(), uint64(1)<<bits-1)
	}
	return n
}

// readTime gives the zero time for what it cannot read: the times in these
// documents only inform, and some peers write seconds there.
func readTime(e *element) time.Time {
	t, err := time.Parse(time.RFC3339, e.text())
	if err != nil {
		t, _ = time.Parse("2006-01-02T15:04:05", e.text())
	}
	return t.UTC()
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

func readID[ID ~string](r *reader, e *element) ID {
	text := e.text()
	if text == "" {
		return ""
	}
	id, err := mc.Parse[ID](text)
	if err != nil {
		r.fail("%s: %v", e.name, err)
	}
	return id
}

func readIDs[ID ~string](r *reader, elements []*element) []ID {
	var ids []ID
	for _, e := range elements {
		ids = append(ids, readID[ID](r, r.need(e, "the ID in "+e.name)))
	}
	return ids
}

// maxClientID bounds what a client can make the server store.
const maxClientID = 255

func (r *reader) clientID(e *element) mc.ClientID {
	text := e.text()
	if len(text) > maxClientID {
		r.fail("%s is longer than %d characters", e.name, maxClientID)
	}
	return mc.ClientID(text)
}

func readChoice[T ~string](r *reader, e *element, choices ...T) T {
	text := e.text()
	for _, choice := range choices {
		if strings.EqualFold(text, string(choice)) {
			return choice
		}
	}
	if text != "" {
		r.fail("%s is %.40q, not one of %v", e.name, text, choices)
	}
	return ""
}
