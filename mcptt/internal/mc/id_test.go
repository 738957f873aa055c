package mc

import (
	"strings"
	"testing"
)

func TestParseGivesOneSpelling(t *testing.T) {
	longest := "sip:" + strings.Repeat("a", 249) + "@b"
	for text, want := range map[string]UserID{
		"sip:alice@county.example.org":           "sip:alice@county.example.org",
		"SIPS:Alice@County.Example.ORG;x=y;lr\n": "sip:Alice@county.example.org",
		"sip:+15551234@10.0.0.1":                 "sip:+15551234@10.0.0.1",
		"sip:*@county":                           Everyone("county"),
		longest:                                  UserID(longest),
	} {
		if got, err := Parse[UserID](text); got != want || err != nil {
			t.Errorf("Parse(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
	for _, text := range []string{
		"", "alice@county", "tel:123", "sip:county", "sip:@county", "sip:alice@", "sip:a@b@c", "sip:a b@c", "sip:a:secret@c",
		"sip:a@c:5060", "<sip:a@c>", "sip:a@c\r\nVia: x", `sip:a@c;x="y"`, longest + "c",
	} {
		if got, err := Parse[UserID](text); err == nil {
			t.Errorf("Parse(%q) = %q, want an error", text, got)
		}
	}
}

func TestPartsOfAnID(t *testing.T) {
	const id = "sip:town-1001@county.example.org"
	if name, user, group := UserID(id).Name(), UserID(id).Domain(), GroupID(id).Domain(); name != "town-1001" || user != "county.example.org" || group != user {
		t.Errorf("got %q, %q and %q", name, user, group)
	}
}
