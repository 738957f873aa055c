package sipx

import (
	"bytes"
	"crypto/rand"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// StatusSessionIntervalTooSmall is the 422 of RFC 4028, which sipgo does not name.
const StatusSessionIntervalTooSmall = 422

// NewRequest builds a request outside a dialog, with a new Call-ID and From tag
// and CSeq 1. Sending it adds Via. Any of these may be changed first.
func NewRequest(method sip.RequestMethod, target, from, to sip.Uri, headers ...sip.Header) *sip.Request {
	req := sip.NewRequest(method, target)
	callID, hops := sip.CallIDHeader(rand.Text()), sip.MaxForwardsHeader(70)
	req.AppendHeader(&hops)
	req.AppendHeader(&sip.FromHeader{Address: *from.Clone(), Params: sip.HeaderParams{{K: "tag", V: newTag()}}})
	req.AppendHeader(&sip.ToHeader{Address: *to.Clone()})
	req.AppendHeader(&callID)
	req.AppendHeader(&sip.CSeqHeader{SeqNo: 1, MethodName: method})
	for _, h := range headers {
		req.AppendHeader(h)
	}
	return req
}

// SetBody gives a message that has none a body and its Content-Type.
func SetBody(msg sip.Message, contentType string, body []byte) {
	header := sip.ContentTypeHeader(contentType)
	msg.AppendHeader(&header)
	msg.SetBody(body)
}

// Header returns the value of the first header of that name, or "". Compact
// names are expanded on receipt, so ask by the full name, here or through sipgo.
func Header(msg sip.Message, name string) string {
	if headers := msg.GetHeaders(name); len(headers) > 0 {
		return headers[0].Value()
	}
	return ""
}

// List returns the values of every header of that name, split at the commas
// that stand outside quotes and angle brackets (RFC 3261 7.3.1).
func List(msg sip.Message, name string) []string {
	var values []string
	for _, h := range msg.GetHeaders(name) {
		values = append(values, split(h.Value(), ',')...)
	}
	return slices.DeleteFunc(values, func(v string) bool { return v == "" })
}

// Has reports whether a list header, such as Supported or Allow, holds token.
func Has(msg sip.Message, name, token string) bool {
	return slices.ContainsFunc(List(msg, name), func(v string) bool { return strings.EqualFold(v, token) })
}

// Params splits a value such as `presence;id="a;b"` into what comes first and
// its parameters. Names are in lower case, and values lose their quotes.
func Params(value string) (first string, params map[string]string) {
	parts := split(value, ';')
	params = make(map[string]string, len(parts)-1)
	for _, part := range parts[1:] {
		name, v, _ := strings.Cut(part, "=")
		params[strings.ToLower(strings.TrimSpace(name))] = strings.Trim(strings.TrimSpace(v), `"`)
	}
	return parts[0], params
}

// split cuts s at each separator outside quotes and angle brackets, and trims the parts.
func split(s string, separator byte) []string {
	var parts []string
	var quoted, bracketed bool
	start := 0
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == separator && !bracketed:
			parts = append(parts, strings.TrimSpace(s[start:i]))
			start = i + 1
		}
	}
	return append(parts, strings.TrimSpace(s[start:]))
}

// compactNames are those that sipgo does not expand.
var compactNames = map[string]string{
	"a": "Accept-Contact", "b": "Referred-By", "d": "Request-Disposition", "e": "Content-Encoding",
	"j": "Reject-Contact", "k": "Supported", "o": "Event", "r": "Refer-To", "s": "Subject",
	"u": "Allow-Events", "x": "Session-Expires", "y": "Identity",
}

func newParser(maxSize int) *sip.Parser {
	parsers := maps.Clone(sip.DefaultHeadersParser())
	for short, full := range compactNames {
		parsers[short] = func(_ []byte, value string) (sip.Header, error) { return sip.NewHeader(full, value), nil }
	}
	parsers["contact"], parsers["m"] = parseContact, parseContact
	parser := sip.NewParser(sip.WithHeadersParsers(parsers))
	parser.MaxMessageLength = maxSize
	return parser
}

// parseContact reads the parameters again, since sipgo splits them inside quotes.
func parseContact(name []byte, text string) (sip.Header, error) {
	header, err := sip.DefaultHeadersParser()["contact"](name, text) // err may only mean that a comma follows
	if contact, ok := header.(*sip.ContactHeader); ok && strings.Contains(text, `"`) {
		contact.Params = nil
		for _, param := range split(split(text, ',')[0], ';')[1:] {
			key, value, _ := strings.Cut(param, "=")
			if value = strings.TrimSpace(value); strings.ContainsAny(value, " \t") {
				value = strings.Trim(value, `"`) // sipgo quotes these when it writes them
			}
			contact.Params = append(contact.Params, sip.HeaderKV{K: strings.TrimSpace(key), V: value})
		}
	}
	return header, err
}

// message is a request or a response.
type message interface {
	sip.Message
	Headers() []sip.Header
	RemoveHeader(name string) bool
}

// encode returns the wire form. It refuses a line break in a header, by which
// text from one peer could forge headers for another.
func encode(msg message) ([]byte, error) {
	if msg.ContentLength() == nil {
		msg.SetBody(msg.Body())
	}
	var buf bytes.Buffer
	msg.StringWrite(&buf)
	head, lines := buf.Bytes()[:buf.Len()-len(msg.Body())], len(msg.Headers())+2
	if bytes.Count(head, []byte("\n")) != lines || bytes.Count(head, []byte("\r")) != lines {
		return nil, errors.New("a SIP header holds a line break")
	}
	return bytes.Clone(buf.Bytes()), nil // without the spare capacity, as it may be kept for long
}

func setHeader(msg message, name, value string) {
	for _, h := range msg.GetHeaders(name) {
		msg.RemoveHeader(h.Name())
	}
	msg.AppendHeader(sip.NewHeader(name, value))
}

func newTag() string { return rand.Text()[:16] }

func tag(params sip.HeaderParams) string { return param(params, "tag") }

// param ignores case and white space, which sipgo leaves in place.
func param(params sip.HeaderParams, name string) string {
	for _, p := range params {
		if strings.EqualFold(strings.TrimSpace(p.K), name) {
			return strings.TrimSpace(p.V)
		}
	}
	return ""
}

// reasons holds the phrases in which SIP differs from HTTP (RFC 3261 21).
var reasons = map[int]string{
	100: "Trying", 180: "Ringing", 181: "Call Is Being Forwarded", 182: "Queued", 183: "Session Progress",
	302: "Moved Temporarily", 412: "Conditional Request Failed", 416: "Unsupported URI Scheme",
	417: "Unknown Resource-Priority", 420: "Bad Extension", 421: "Extension Required",
	422: "Session Interval Too Small", 423: "Interval Too Brief", 480: "Temporarily Unavailable",
	481: "Call/Transaction Does Not Exist", 482: "Loop Detected", 483: "Too Many Hops",
	484: "Address Incomplete", 485: "Ambiguous", 486: "Busy Here", 487: "Request Terminated",
	488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending", 500: "Server Internal Error",
	504: "Server Time-out", 505: "Version Not Supported", 513: "Message Too Large",
	600: "Busy Everywhere", 603: "Decline", 604: "Does Not Exist Anywhere", 606: "Not Acceptable",
}

func reason(status int) string {
	if phrase, ok := reasons[status]; ok {
		return phrase
	}
	return http.StatusText(status)
}
