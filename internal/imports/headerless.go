package imports

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// sampleRows is how many rows decide what a file with no header is.
const sampleRows = 200

// callsign matches the start of an amateur call sign.
var callsign = regexp.MustCompile(`(?i)^[a-z0-9]{1,3}\d[a-z]`)

// sample is what the first rows look like when split one way.
type sample struct {
	// start is before the first row that is no title.
	start rows
	// entries counts the rows that start with a number, and wide those of them
	// with three cells or more.
	entries, wide int
	// How often an entry's second cell is a flag, a callsign, or its ID in hex.
	flagged, callsigns, hex int
	// Empty columns at the left of the first entry.
	margin int
	// content counts rows that are neither empty nor comments.
	content int
}

// inferColumns tells apart the radio lists that have no header:
//
//	rid_acl.dat   ID, enabled, alias, IP address
//	DMRIds.dat    ID, callsign, first name
//	unit tags     ID, name
func inferColumns(text string) (*table, error) {
	var best sample
	for _, r := range candidates(text) {
		if s := takeSample(r); s.entries > best.entries || best.entries == 0 && s.content > 0 {
			best = s
		}
	}
	t := &table{rows: best.start}
	var fields []field
	switch {
	case best.content == 0:
		return nil, ErrEmpty
	case best.entries == 0:
		return nil, fmt.Errorf(`%w: no header names a "RADIO_ID" column, and no row starts with a radio ID`, ErrWrongKind)
	case best.hex == best.entries && best.wide == best.entries && best.flagged < best.entries:
		return nil, fmt.Errorf("%w: it lists talkgroups, not radios", ErrWrongKind)
	case 2*best.flagged >= best.entries:
		t.headings, fields = []string{"RID", "enabled", "alias"}, []field{fieldID, fieldEnabled, fieldName}
	case 2*best.callsigns > best.entries:
		t.headings, fields = []string{"ID", "callsign", "first name"}, []field{fieldID, fieldCallsign, fieldFirstName}
	default:
		t.headings, fields = []string{"ID", "name"}, []field{fieldID, fieldName}
		if 2*best.wide <= best.entries { // so a third cell is the rest of a name
			t.width = best.margin + len(fields)
		}
	}
	t.headings = append(make([]string, best.margin), t.headings...)
	for i, f := range fields {
		t.columns[f] = best.margin + i + 1
	}
	return t, nil
}

func takeSample(r rows) sample {
	s := sample{start: r}
	for inTitle := true; s.content < sampleRows && r.next(); s.content++ {
		margin := slices.IndexFunc(r.cells, func(c string) bool { return c != "" })
		cells := r.cells[margin:]
		// A title is one cell of words. Anything else may be an entry gone wrong.
		inTitle = inTitle && s.content < titleRows && len(r.cells) == 1 && !strings.ContainsAny(cells[0][:1], "0123456789")
		if inTitle {
			s.start = r
			s.start.cells = nil
		}
		if !isNumber(cells[0]) {
			continue
		}
		if s.entries++; s.entries == 1 {
			s.margin = margin
		}
		if len(cells) < 2 {
			continue
		}
		if _, ok := parseFlag(cells[1]); ok {
			s.flagged++
		}
		if callsign.MatchString(cells[1]) {
			s.callsigns++
		}
		if len(cells) > 2 {
			s.wide++
		}
		if id, _ := parseID(cells[0]); strings.EqualFold(strings.TrimLeft(cells[1], "0"), fmt.Sprintf("%x", id)) {
			s.hex++
		}
	}
	return s
}
