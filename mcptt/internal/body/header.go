package body

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/emiago/sipgo/sip"
)

// What marks a SIP message as MCPTT (Annexes D and E).
const (
	ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt" // for P-Preferred-Service and P-Asserted-Service

	TagMCPTT     = "+g.3gpp.mcptt"
	TagICSI      = "+g.3gpp.icsi-ref"
	TagICSIValue = `"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

	AcceptContactMCPTT = "*;" + TagMCPTT + ";require;explicit"
	AcceptContactICSI  = "*;" + TagICSI + "=" + TagICSIValue + ";require;explicit"
)

// Event packages and INFO packages.
const (
	EventPresence   = "presence"
	EventSettings   = "poc-settings"
	EventConference = "conference"
	EventXCAPDiff   = "xcap-diff"

	PackageInfo         = "g.3gpp.mcptt-info"
	PackageFloorRequest = "g.3gpp.mcptt-floor-request"
)

// Forever is the Expires value of publications and subscriptions (§9.2.1.2).
const Forever uint32 = 1<<32 - 1

// AddFeatureTags marks a Contact as an MCPTT endpoint.
func AddFeatureTags(contact *sip.ContactHeader) {
	contact.Params.Add(TagMCPTT, "")
	contact.Params.Add(TagICSI, TagICSIValue)
}

// AddAcceptContact makes a request one for MCPTT endpoints only.
func AddAcceptContact(request sip.Message) {
	request.AppendHeader(sip.NewHeader("Accept-Contact", AcceptContactMCPTT))
	request.AppendHeader(sip.NewHeader("Accept-Contact", AcceptContactICSI))
}

// Warning is an MCPTT warning (§4.4). Wording differs between servers: match on Code.
type Warning struct {
	Code int // 0 where the text has none
	Text string
}

// Header returns the Warning header that the server called host sends.
func (w Warning) Header(host string) sip.Header {
	var text strings.Builder
	if w.Code != 0 {
		fmt.Fprintf(&text, "%d ", w.Code)
	}
	for _, r := range w.Text {
		switch {
		case r == '"' || r == '\\':
			text.WriteByte('\\')
		case unicode.IsControl(r): // the text may quote a peer, and must not start a new header
			r = ' '
		}
		text.WriteRune(r)
	}
	return sip.NewHeader("Warning", "399 "+host+` "`+text.String()+`"`)
}

var (
	warningPattern = regexp.MustCompile(`\d{3}\s+(?:[^\s"]+\s+)?"(?:(\d{3})\b\s*)?((?:[^"\\]|\\.)*)"`)
	quotedPair     = regexp.MustCompile(`\\(.)`)
)

// ParseWarning reads a Warning header's value. Of several warnings it returns
// the first with an MCPTT code, or else the first.
func ParseWarning(value string) (warning Warning, ok bool) {
	for _, match := range warningPattern.FindAllStringSubmatch(value, -1) {
		text := quotedPair.ReplaceAllString(match[2], "$1")
		if code, err := strconv.Atoi(match[1]); err == nil {
			return Warning{Code: code, Text: text}, true
		}
		if !ok {
			warning, ok = Warning{Text: text}, true
		}
	}
	return warning, ok
}

// WarningOf is [ParseWarning] over all the Warning headers of a message.
func WarningOf(message sip.Message) (Warning, bool) {
	var values []string
	for _, header := range message.GetHeaders("Warning") {
		values = append(values, header.Value())
	}
	return ParseWarning(strings.Join(values, ","))
}

func firstHeader(message sip.Message, name string) string {
	if headers := message.GetHeaders(name); len(headers) > 0 {
		return headers[0].Value()
	}
	return ""
}
