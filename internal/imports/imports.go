// Package imports reads the talkgroup and radio lists that operators already
// have, however an editor or a spreadsheet last saved them. It does no I/O.
//
// A file is read whole or not at all. Rows that repeat an ID with the same
// content count once.
package imports

import (
	"errors"
	"fmt"
	"strings"
)

// Why a file is refused, beside a *RowError and the errors of textfile.Decode.
var (
	ErrEmpty     = errors.New("the file lists nothing")
	ErrWrongKind = errors.New("wrong kind of file")
)

// Why a row is refused.
var (
	ErrNotNumber = errors.New("not a whole decimal number")
	ErrRange     = errors.New("out of range")
	ErrNotFlag   = errors.New("not 1, 0, true or false")
	ErrDuplicate = errors.New("listed twice")
	ErrMalformed = errors.New("malformed")
)

// RowError is the first bad row of a file.
type RowError struct {
	// Line counts from 1, as an editor shows it.
	Line int
	// Column is spelt as in the file. It is empty when the fault is not in one cell.
	Column, Value string
	Err           error
}

func (e *RowError) Error() string {
	if e.Column == "" {
		return fmt.Sprintf("line %d: %.60q: %v", e.Line, e.Value, e.Err)
	}
	return fmt.Sprintf("line %d, column %s: %.60q: %v", e.Line, e.Column, e.Value, e.Err)
}

func (e *RowError) Unwrap() error { return e.Err }

// cell is one value, and where it stands.
type cell struct {
	line          int
	column, value string
}

func (c cell) fail(err error) error {
	return &RowError{Line: c.line, Column: c.column, Value: c.value, Err: err}
}

// list gathers entries, refusing an ID that stands for two different things.
type list[T any] struct {
	entries []T
	seen    map[uint32]position
	// same compares two entries, whatever their lines.
	same func(a, b T) bool
}

type position struct{ index, line int }

func newList[T any](text string, same func(a, b T) bool) *list[T] {
	// Empty lines must not size it beyond what a real list of that length needs.
	size := min(strings.Count(text, "\n")+1, len(text)/16)
	return &list[T]{entries: make([]T, 0, size), seen: make(map[uint32]position, size), same: same}
}

func (l *list[T]) add(id uint32, from cell, entry T) error {
	first, repeated := l.seen[id]
	switch {
	case !repeated:
		l.seen[id] = position{len(l.entries), from.line}
		l.entries = append(l.entries, entry)
	case !l.same(l.entries[first.index], entry):
		return from.fail(fmt.Errorf("%w: line %d says something else of this ID", ErrDuplicate, first.line))
	}
	return nil
}

func (l *list[T]) result(err error) ([]T, error) {
	switch {
	case err != nil:
		return nil, err
	case len(l.entries) == 0:
		return nil, ErrEmpty
	}
	return l.entries, nil
}
