package imports

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// field is what a column means.
type field int

const (
	fieldID field = iota
	fieldName
	fieldDescription
	fieldCategory
	fieldMode
	fieldEncrypted
	fieldEnabled
	fieldCallsign
	fieldFirstName
	fieldLastName
	fieldCount
)

// kind is one kind of list.
type kind struct {
	// headings gives the names of each field's column, folded, the best first.
	headings [fieldCount][]string
	// marks are headings that only this kind has.
	marks []string
}

// titleRows is how many rows may stand above the header or the first entry.
const titleRows = 50

// table is rows whose columns are known.
type table struct {
	rows
	// headings holds each column's name as the file spells it.
	headings []string
	// columns holds each field's column, counted from 1, or 0 if there is none.
	columns [fieldCount]int
	// width, if not 0, is the most cells that a row may have.
	width int
}

// fold makes "RADIO_ID", "# radio-id" and "Radio ID (decimal)" the same.
func fold(heading string) string {
	heading, _, _ = strings.Cut(heading, "(")
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

// findHeader returns the table under the row that names the most of this kind's
// columns, among those above the first entry, or nil if none names its ID.
func (k *kind) findHeader(text string) *table {
	var best *table
	bestScore := 0
	for _, r := range candidates(text) {
		for seen := 0; seen < titleRows && r.advance() && !isEntry(r.cells); {
			if len(r.cells) == 0 {
				continue
			}
			t, score := k.readHeader(r)
			comment := isComment(r.cells[0])
			// A comment is a header only if it is nothing else. DVM's radio list
			// has none: its comments name the columns, but bind no row to them.
			if score > bestScore && (!comment || score > 1 && score == len(r.cells) && t.columns[fieldEnabled] != 2) {
				best, bestScore = t, score
			}
			if !comment {
				seen++
			}
		}
	}
	return best
}

// isEntry tells data from a title or a header: it starts with a number, and has more.
func isEntry(cells []string) bool {
	first := slices.IndexFunc(cells, func(c string) bool { return c != "" })
	return first >= 0 && first < len(cells)-1 && isNumber(cells[first])
}

// isNumber is true also of a number that is no usable ID.
func isNumber(text string) bool {
	_, err := parseID(text)
	return !errors.Is(err, ErrNotNumber) || errors.Is(err, errNumberFormat)
}

// readHeader returns how many fields the present row names, or 0 if the ID is not one.
func (k *kind) readHeader(r rows) (*table, int) {
	t := &table{rows: r, headings: slices.Clone(r.cells), width: len(r.cells)}
	t.cells = nil
	folded := make([]string, len(t.headings))
	for i, heading := range t.headings {
		folded[i] = fold(heading)
	}
	score := 0
	for f, names := range k.headings {
		for _, name := range names {
			if t.columns[f] = slices.Index(folded, name) + 1; t.columns[f] > 0 {
				score++
				break
			}
		}
	}
	if !t.has(fieldID) {
		return nil, 0
	}
	return t, score
}

// marked tells whether t has a heading that only this kind has.
func (k *kind) marked(t *table) bool {
	return t != nil && slices.ContainsFunc(t.headings, func(heading string) bool { return slices.Contains(k.marks, fold(heading)) })
}

func (t *table) has(f field) bool { return t.columns[f] > 0 }

// get returns a cell of the present row, which is empty if the row lacks it.
func (t *table) get(f field) cell {
	c := cell{line: t.line}
	if i := t.columns[f] - 1; i >= 0 {
		c.column = t.headings[i]
		if i < len(t.cells) {
			c.value = t.cells[i]
		}
	}
	return c
}

// each calls read for every entry, passing over a header that is repeated where
// tables were pasted together.
func (t *table) each(read func() error) error {
	if err := t.checkHeadings(); err != nil {
		return err
	}
	for t.next() {
		switch {
		case t.isHeader(t.cells):
		case t.width > 0 && len(t.cells) > t.width:
			return t.malformed(fmt.Sprintf("%d cells where %d are expected; put quotes around a value that holds %q", len(t.cells), t.width, t.delimiter))
		default:
			if err := read(); err != nil {
				return err
			}
		}
	}
	return t.err
}

func (t *table) isHeader(cells []string) bool {
	return slices.EqualFunc(cells, t.headings, strings.EqualFold)
}

// checkHeadings refuses to choose between two columns of the same name.
func (t *table) checkHeadings() error {
	for _, column := range t.columns {
		if column == 0 {
			continue
		}
		name := t.headings[column-1]
		if slices.ContainsFunc(t.headings[column:], func(other string) bool { return fold(other) == fold(name) }) {
			return t.malformed("two columns are named " + name)
		}
	}
	return nil
}
