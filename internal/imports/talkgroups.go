package imports

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/internal/textfile"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// Talkgroup is one entry of a talkgroup list.
type Talkgroup struct {
	Line int
	ID   lmr.TalkgroupID
	// Name is the Alpha Tag, or else the Description. It is empty if both are.
	Name                  string
	Description, Category string
	// Encrypted is set when all of its calls are, not just some.
	Encrypted bool
	// Active is set unless the file says otherwise.
	Active bool
}

var talkgroupList = &kind{
	headings: [fieldCount][]string{
		fieldID:          {"decimal", "dec", "tgid", "talkgroupid", "talkgroup", "tg", "id"},
		fieldName:        {"alphatag", "alpha", "name", "talkgroupname", "alias"},
		fieldDescription: {"description"},
		fieldCategory:    {"category", "group"},
		fieldMode:        {"mode"},
		fieldEncrypted:   {"encrypted"},
		fieldEnabled:     {"active", "enabled"},
	},
	marks: []string{"tgid", "talkgroupid", "talkgroup", "tg", "alphatag", "mode"},
}

// Talkgroups reads RadioReference's CSV or a copy of its web table,
// trunk-recorder's talkgroup CSV, or DVM's talkgroup_rules.yml.
func Talkgroups(data []byte) ([]Talkgroup, error) {
	text, err := decode(data)
	if err != nil {
		return nil, err
	}
	found := newList(text, func(a, b Talkgroup) bool { a.Line = b.Line; return a == b })
	if isRules(text) {
		return found.result(readRules(text, found))
	}
	t := talkgroupList.findHeader(text)
	switch {
	case !talkgroupList.marked(t) && radioList.marked(radioList.findHeader(text)):
		return nil, fmt.Errorf("%w: it lists radios, not talkgroups", ErrWrongKind)
	case t == nil:
		return nil, fmt.Errorf(`%w: no header names a "Decimal" column, as in a RadioReference or trunk-recorder talkgroup file, `+
			`and it has no "groupVoice:", as in DVM's talkgroup rules`, ErrWrongKind)
	case !t.has(fieldName) && !t.has(fieldDescription):
		return nil, t.malformed(`the header names no "Alpha Tag" or "Description" column`)
	}
	return found.result(t.each(func() error {
		if t.isCaption() {
			return nil
		}
		return readTalkgroup(t, found)
	}))
}

// isCaption tells the heading that RadioReference's page has above each
// category's table, by the header that follows it.
func (t *table) isCaption() bool {
	if len(t.cells) > 1 || isNumber(t.cells[0]) {
		return false
	}
	ahead := t.rows
	ahead.cells = nil
	return ahead.next() && t.isHeader(ahead.cells)
}

func readTalkgroup(t *table, found *list[Talkgroup]) error {
	id, err := t.get(fieldID).id()
	if err != nil {
		return err
	}
	description := t.get(fieldDescription).value
	talkgroup := Talkgroup{
		Line: t.line, ID: lmr.TalkgroupID(id), Name: cmp.Or(t.get(fieldName).value, description),
		Description: description, Category: t.get(fieldCategory).value,
	}
	if talkgroup.Encrypted, err = t.get(fieldEncrypted).flag(fullyEncrypted(t.get(fieldMode).value)); err != nil {
		return err
	}
	if talkgroup.Active, err = t.get(fieldEnabled).flag(true); err != nil {
		return err
	}
	return found.add(id, t.get(fieldID), talkgroup)
}

// fullyEncrypted reads a mode: A, D, M or T, then e for partly encrypted or E
// for fully. In "de" the case has been lost, and the safer reading is partly.
func fullyEncrypted(mode string) bool {
	return mode == "e" || len(mode) <= 2 && strings.HasSuffix(mode, "E") || strings.HasSuffix(mode, " Enc")
}

func decode(data []byte) (string, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return "", err
	}
	switch start := strings.TrimSpace(text); {
	case start == "":
		return "", ErrEmpty
	case strings.HasPrefix(start, "<"):
		return "", fmt.Errorf("%w: it is a web page or XML; download or save the list as CSV", ErrWrongKind)
	case strings.HasPrefix(start, "{"), strings.HasPrefix(start, "[{"), strings.HasPrefix(start, "[\n"):
		return "", fmt.Errorf("%w: it is JSON; download or save the list as CSV", ErrWrongKind)
	}
	return text, nil
}
