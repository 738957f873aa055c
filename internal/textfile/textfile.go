// Package textfile reads text files as operators' editors and spreadsheets save them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Why Decode refuses a file.
var (
	ErrBinary   = errors.New("not a text file")
	ErrEncoding = errors.New("broken text encoding")
)

const byteOrderMark = "\uFEFF"

// wide is an encoding whose code units have several bytes.
type wide struct {
	name, mark string
	encoding.Encoding
}

var (
	utf16LE = wide{"UTF-16", "\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)}
	utf16BE = wide{"UTF-16", "\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)}
	utf32LE = wide{"UTF-32", "\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)}
	utf32BE = wide{"UTF-32", "\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)}
)

// binaries are the files most often given in place of a text file.
var binaries = []struct{ magic, what string }{
	{"PK\x03\x04", "a spreadsheet (.xlsx, .ods) or a zip archive; save it as CSV or plain text, or unpack it"},
	{"\xd0\xcf\x11\xe0", "an Excel or Word file (.xls, .doc); save it as CSV or plain text"},
	{"\x1f\x8b", "a gzip archive; unpack it"},
	{"%PDF-", "a PDF document"},
	{"{\\rtf", "a rich text document; save it as plain text"},
}

// Two carriage returns before a line feed are one line end, converted twice.
var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode returns the text of a file as UTF-8, with "\n" line ends and no
// byte-order mark. It reads UTF-8, UTF-16 with or without a mark, and UTF-32
// with one. What is not valid UTF-8 is read as Windows-1252, line by line, so
// a file that two editors have added to keeps the names of both.
func Decode(data []byte) (string, error) {
	for _, binary := range binaries {
		if bytes.HasPrefix(data, []byte(binary.magic)) {
			return "", fmt.Errorf("%w: it is %s", ErrBinary, binary.what)
		}
	}
	var text string
	if w, ok := detectWide(data); ok {
		decoded, err := w.NewDecoder().Bytes(data)
		if err != nil {
			return "", fmt.Errorf("%w: %s: %w", ErrEncoding, w.name, err)
		}
		text = normalise(string(decoded))
		// The decoder puts U+FFFD for what it cannot read, but a file may hold that too.
		if at := strings.IndexRune(text, utf8.RuneError); at >= 0 {
			if again, _ := w.NewEncoder().Bytes(decoded); !bytes.Equal(again, data) {
				return "", fmt.Errorf("%w: line %d is cut short or is not %s; save the file as UTF-8", ErrEncoding, lineAt(text, at), w.name)
			}
		}
	} else {
		text = decodeNarrow(normalise(string(data)))
	}
	if at := strings.IndexFunc(text, isControl); at >= 0 {
		return "", fmt.Errorf("%w: line %d holds the control character %U", ErrBinary, lineAt(text, at), text[at])
	}
	return text, nil
}

// detectWide goes by the mark or else by the zero bytes, which in UTF-16 are
// the high halves of digits, punctuation and Latin letters.
func detectWide(data []byte) (wide, bool) {
	for _, w := range []wide{utf32LE, utf32BE, utf16LE, utf16BE} {
		if bytes.HasPrefix(data, []byte(w.mark)) {
			return w, true
		}
	}
	sample := data[:min(len(data), 4096)]
	var zeros [2]int
	for i, b := range sample {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch even, odd := zeros[0], zeros[1]; {
	case odd > len(sample)/16 && odd > 4*even:
		return utf16LE, true
	case even > len(sample)/16 && even > 4*odd:
		return utf16BE, true
	}
	return wide{}, false
}

// normalise also drops the marks that joining files leaves in the middle, and
// the Ctrl-Z or zero padding with which some programs end a file.
func normalise(text string) string {
	text = strings.TrimRight(strings.ReplaceAll(text, byteOrderMark, ""), "\x1a\x00")
	if strings.Contains(text, "\r") {
		return lineEnds.Replace(text)
	}
	return text
}

func decodeNarrow(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	var out strings.Builder
	out.Grow(len(text))
	for line := range strings.Lines(text) {
		keep := mostlyUTF8(line)
		for len(line) > 0 {
			r, size := utf8.DecodeRuneInString(line)
			if size == 1 || !keep {
				r, size = charmap.Windows1252.DecodeByte(line[0]), 1
			}
			out.WriteRune(r)
			line = line[size:]
		}
	}
	return out.String()
}

// mostlyUTF8 tells UTF-8 with a stray byte from Windows-1252 in which two bytes
// happen to form a UTF-8 character.
func mostlyUTF8(line string) bool {
	balance := 0
	for i, r := range line {
		switch {
		case r < utf8.RuneSelf:
		case r != utf8.RuneError || strings.HasPrefix(line[i:], string(utf8.RuneError)):
			balance++
		default:
			balance--
		}
	}
	return balance > 0
}

func isControl(r rune) bool { return r < ' ' && r != '\t' && r != '\n' && r != '\v' && r != '\f' }

func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }
