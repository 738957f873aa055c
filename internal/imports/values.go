package imports

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// maxID is the 24-bit limit of P25 unit IDs and of DMR IDs. P25 talkgroups have
// 16 bits, which is for the link to check.
const maxID = 1<<24 - 1

var (
	// A spreadsheet's number formats: 101.0, 101,00, and 3,100,001 with any usual mark.
	zeroFraction = regexp.MustCompile(`^(\d+)[.,](?:0{1,2}|0{4,})$`)
	grouped      = regexp.MustCompile(`^([1-9]\d{0,2}(?:[,.' ’]\d{3})+)(?:[.,]0{1,2})?$`)
	// 101.000 is 101 in Britain and 101000 in Germany.
	ambiguous = regexp.MustCompile(`^\d{1,3}[.,]000$|^\d{1,3}\.\d{3}$`)
	exponent  = regexp.MustCompile(`^(\d)(?:[.,](\d+))?[eE]\+?(\d{1,2})$`)
)

var errNumberFormat = fmt.Errorf("%w: format the column as plain digits and save again", ErrNotNumber)

func (c cell) id() (uint32, error) {
	id, err := parseID(c.value)
	if err != nil {
		return 0, c.fail(err)
	}
	return id, nil
}

func parseID(text string) (uint32, error) {
	id, err := strconv.ParseInt(text, 10, 64)
	if errors.Is(err, strconv.ErrSyntax) {
		if text, err = plainDigits(text); err != nil {
			return 0, err
		}
		id, err = strconv.ParseInt(text, 10, 64)
	}
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return 0, ErrNotNumber
	case err != nil || id < 1 || id > maxID:
		return 0, fmt.Errorf("%w: an ID is from 1 to %d", ErrRange, maxID)
	}
	return uint32(id), nil
}

func plainDigits(text string) (string, error) {
	text = strings.TrimPrefix(text, "'") // marks a number as text
	if ambiguous.MatchString(text) {
		return "", errNumberFormat
	}
	if match := exponent.FindStringSubmatch(text); match != nil {
		// 1.01E+02 has all its digits; 3.10E+06 has been rounded.
		places, _ := strconv.Atoi(match[3])
		if len(match[2]) < places || strings.Trim(match[2][places:], "0") != "" {
			return "", errNumberFormat
		}
		return match[1] + match[2][:places], nil
	}
	if match := zeroFraction.FindStringSubmatch(text); match != nil {
		return match[1], nil
	}
	if match := grouped.FindStringSubmatch(text); match != nil {
		return strings.Map(func(r rune) rune {
			if r < '0' || r > '9' {
				return -1
			}
			return r
		}, match[1]), nil
	}
	return text, nil
}

// flag reads a truth value. An empty cell has the value given.
func (c cell) flag(empty bool) (bool, error) {
	if c.value == "" {
		return empty, nil
	}
	if value, ok := parseFlag(c.value); ok {
		return value, nil
	}
	return false, c.fail(ErrNotFlag)
}

func parseFlag(text string) (value, ok bool) {
	switch strings.ToLower(text) {
	case "1", "1.0", "1,0", "1.00", "1,00", "true", "yes", "y", "on":
		return true, true
	case "0", "0.0", "0,0", "0.00", "0,00", "false", "no", "n", "off":
		return false, true
	}
	return false, false
}

// tidy puts a value on one line with single spaces, and undoes ="0101", with
// which exports keep a spreadsheet from reading text as a number.
func tidy(text string) string {
	if len(text) >= 3 && text[0] == '=' && text[1] == '"' && text[len(text)-1] == '"' {
		text = text[2 : len(text)-1]
	}
	for i := range len(text) {
		if b := text[i]; b < ' ' || b > '~' || b == ' ' && (i == 0 || i == len(text)-1 || text[i-1] == ' ') {
			return norm.NFC.String(strings.Join(strings.FieldsFunc(strings.ReplaceAll(text, "\u200b", ""), isBlank), " "))
		}
	}
	return text
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }
