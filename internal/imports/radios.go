package imports

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// Radio is one entry of a radio list.
type Radio struct {
	Line int
	ID   lmr.UnitID
	// Name is the alias, or else the callsign and the person's names. It may be empty.
	Name string
	// Enabled is set unless the file says otherwise.
	Enabled bool
}

var radioList = &kind{
	headings: [fieldCount][]string{
		fieldID:        {"radioid", "rid", "unitid", "dmrid", "uid", "unit", "radio", "id", "decimal", "dec"},
		fieldName:      {"alias", "radioalias", "ridalias", "unittag", "alphatag", "tag"},
		fieldCallsign:  {"callsign", "call"},
		fieldFirstName: {"firstname", "fname", "name"},
		fieldLastName:  {"lastname", "lname", "surname"},
		fieldEnabled:   {"enabled", "active"},
	},
	marks: []string{"radioid", "rid", "unitid", "dmrid", "uid", "unit", "radio", "callsign", "unittag"},
}

// Radios reads RadioID's user.csv, DMRIds.dat, trunk-recorder's unit tags, or
// DVM's rid_acl.dat.
func Radios(data []byte) ([]Radio, error) {
	text, err := decode(data)
	if err != nil {
		return nil, err
	}
	t := radioList.findHeader(text)
	if isRules(text) || !radioList.marked(t) && talkgroupList.marked(talkgroupList.findHeader(text)) {
		return nil, fmt.Errorf("%w: it lists talkgroups, not radios", ErrWrongKind)
	}
	if t == nil {
		if t, err = inferColumns(text); err != nil {
			return nil, err
		}
	}
	found := newList(text, func(a, b Radio) bool { a.Line = b.Line; return a == b })
	return found.result(t.each(func() error { return readRadio(t, found) }))
}

func readRadio(t *table, found *list[Radio]) error {
	from := t.get(fieldID)
	id, err := from.id()
	if errors.Is(err, ErrNotNumber) && isPattern(from.value) {
		return from.fail(fmt.Errorf("%w: a pattern cannot be imported; list its radios or remove the row", ErrNotNumber))
	}
	if err != nil {
		return err
	}
	// An access list must not let a radio in because its flag was left out.
	enabled, err := t.get(fieldEnabled).flag(!t.has(fieldEnabled))
	if err != nil {
		return err
	}
	var parts []string
	for _, f := range [...]field{fieldCallsign, fieldFirstName, fieldLastName} {
		if part := t.get(f).value; part != "" {
			parts = append(parts, part)
		}
	}
	name := cmp.Or(t.get(fieldName).value, strings.Join(parts, " "))
	return found.add(id, from, Radio{Line: t.line, ID: lmr.UnitID(id), Name: name, Enabled: enabled})
}

// isPattern tells the regular expression that a trunk-recorder unit tag may have for an ID.
func isPattern(text string) bool {
	return strings.HasPrefix(text, "/") || strings.HasPrefix(text, "^") || strings.ContainsAny(text, `[\*`)
}
