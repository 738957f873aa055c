package textfile_test

import (
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/crosspatch-iwf/crosspatch/internal/textfile"
)

var readable = map[string]struct{ file, want string }{
	"empty":                     {"", ""},
	"UTF-8":                     {"é€\tx\n", "é€\tx\n"},
	"marks, in joined files":    {"\xef\xbb\xbfa\n\xef\xbb\xbfb", "a\nb"},
	"line ends":                 {"a\r\nb\rc\r\r\nd\n\re", "a\nb\nc\nd\n\ne"},
	"Ctrl-Z":                    {"a\r\n\x1a", "a\n"},
	"UTF-16LE":                  {"\xff\xfe\xe9\x00\r\x00\n\x00\x3d\xd8\x92\xde", "é\n🚒"},
	"UTF-16BE":                  {"\xfe\xff\x00\xe9\x20\xac", "é€"},
	"UTF-16LE, no mark":         {"a\x00\xe9\x00\xac\x20\n\x00", "aé€\n"},
	"UTF-16BE, no mark":         {"\x00a\x00\xe9\x20\xac\x00\n", "aé€\n"},
	"UTF-16 holding U+FFFD":     {"\xff\xfea\x00\xfd\xff", "a\uFFFD"},
	"UTF-32":                    {"\xff\xfe\x00\x00\xe9\x00\x00\x00", "é"},
	"Windows-1252":              {"Pe\xf1a \x80\x96\r\n", "Peña €–\n"},
	"Windows-1252 like UTF-8":   {"\x84Fu\xdf\x93", "„Fuß“"},
	"two editors":               {"Peña\nPe\xf1a\n", "Peña\nPeña\n"},
	"UTF-8 with one stray byte": {"Süd \x96 Köln", "Süd – Köln"},
}

func TestDecode(t *testing.T) {
	for name, test := range readable {
		if got, err := textfile.Decode([]byte(test.file)); err != nil || got != test.want {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, test.want)
		}
	}
}

func TestDecodeRefuses(t *testing.T) {
	for _, test := range []struct {
		file string
		want error
		says string
	}{
		{"PK\x03\x04\x14\x00", textfile.ErrBinary, "save it as CSV"},
		{"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", textfile.ErrBinary, "Excel"},
		{"first line\nsecond \x00 line, with a zero\n", textfile.ErrBinary, "line 2"},
		{"\xff\xfea\x00\n\x00b", textfile.ErrEncoding, "line 2"},
		{"\xff\xfe\x3d\xd8a\x00", textfile.ErrEncoding, "line 1"},
	} {
		if _, err := textfile.Decode([]byte(test.file)); !errors.Is(err, test.want) || !strings.Contains(err.Error(), test.says) {
			t.Errorf("%q: got %v, want %v saying %q", test.file, err, test.want, test.says)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, test := range readable {
		f.Add([]byte(test.file))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if text, _ := textfile.Decode(file); !utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00") {
			t.Errorf("decoded to %q", text)
		}
	})
}
