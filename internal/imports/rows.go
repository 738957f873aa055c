package imports

import (
	"fmt"
	"slices"
	"strings"
)

// delimiters are tried in this order, so a tie goes to the one least likely in a name.
var delimiters = []byte{'\t', ';', '|', ','}

// rows splits delimited text. encoding/csv will not do: it either refuses a
// space after a closing quote, or lets an unclosed quote swallow the rows below.
type rows struct {
	rest      string
	delimiter byte

	passed int // lines before rest
	// The present row. The next reuses cells.
	line  int
	text  string
	cells []string
	err   error
}

// next moves to the next row that has content and is no comment. Empty cells at
// its end are dropped.
func (r *rows) next() bool {
	for r.advance() {
		if len(r.cells) > 0 && !isComment(r.cells[0]) {
			return true
		}
	}
	return false
}

// A spreadsheet may have put a comment in quotes.
func isComment(first string) bool {
	return strings.HasPrefix(first, "#") && !slices.Contains(failedFormulas, first) || strings.HasPrefix(first, "//")
}

// failedFormulas are bad values, though they start as comments do.
var failedFormulas = []string{"#N/A", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#DIV/0!"}

// advance moves to the next row of any kind.
func (r *rows) advance() bool {
	if r.rest == "" || r.err != nil {
		return false
	}
	start := r.rest
	r.line, r.cells = r.passed+1, r.cells[:0]
	// A quote in a comment opens nothing.
	literal := strings.HasPrefix(strings.TrimLeft(start, " \t"), "#")
	for more := true; more; {
		var value string
		value, more = r.cell(literal)
		r.cells = append(r.cells, tidy(value))
	}
	r.text = start[:len(start)-len(r.rest)]
	r.passed += strings.Count(r.text, "\n")
	for len(r.cells) > 0 && r.cells[len(r.cells)-1] == "" {
		r.cells = r.cells[:len(r.cells)-1]
	}
	return r.err == nil
}

// cell consumes one cell and what ends it, and reports whether the row goes on.
func (r *rows) cell(literal bool) (value string, more bool) {
	if opened, quoted := strings.CutPrefix(strings.TrimLeft(r.rest, " "), `"`); quoted && !literal {
		inside, after, closed := cutQuoted(opened)
		padding, rest, more := r.cutPlain(after)
		switch {
		case closed && strings.TrimSpace(padding) == "":
			r.rest = rest
			return inside, more
		case !closed || strings.Contains(inside, "\n"):
			line, _, _ := strings.Cut(r.rest, "\n")
			r.err = &RowError{Line: r.line, Value: line, Err: fmt.Errorf("%w: a quote is not closed", ErrMalformed)}
			return "", false
		}
		// Otherwise the quotes are part of a name, as in: "Doc" Brown
	}
	value, r.rest, more = r.cutPlain(r.rest)
	return value, more
}

func (r *rows) cutPlain(text string) (value, rest string, more bool) {
	for i := range len(text) {
		if text[i] == r.delimiter || text[i] == '\n' {
			return text[:i], text[i+1:], text[i] != '\n'
		}
	}
	return text, "", false
}

// cutQuoted splits text at its first quote that is not doubled (RFC 4180 section 2).
func cutQuoted(text string) (inside, after string, closed bool) {
	for i := 0; i < len(text); i++ {
		if text[i] != '"' {
			continue
		}
		if !strings.HasPrefix(text[i+1:], `"`) {
			return strings.ReplaceAll(text[:i], `""`, `"`), text[i+1:], true
		}
		i++
	}
	return "", "", false
}

// malformed blames the present row as a whole.
func (r *rows) malformed(why string) error {
	return &RowError{Line: r.line, Value: strings.TrimSpace(r.text), Err: fmt.Errorf("%w: %s", ErrMalformed, why)}
}

// candidates returns the text split by each delimiter that it may use: the one
// that Excel's first line, as in "sep=;", declares, or else all.
func candidates(text string) []rows {
	first, rest, _ := strings.Cut(text, "\n")
	if declared, ok := strings.CutPrefix(strings.ToLower(strings.Trim(first, ` "`)), "sep="); ok && declared != "" {
		return []rows{{rest: rest, passed: 1, delimiter: declared[0]}}
	}
	all := make([]rows, len(delimiters))
	for i, delimiter := range delimiters {
		all[i] = rows{rest: text, delimiter: delimiter}
	}
	return all
}
