package sdp

import (
	"fmt"
	"strings"
	"unicode"

	pion "github.com/pion/sdp/v3"
)

// Limits on what is read.
const (
	maxSize    = 64 << 10
	maxStreams = 16
	maxFormats = 128
)

// section is the lines that we use of the session, or of one stream.
type section struct {
	media      []string // the words of the m-line
	connection string
	attributes strings.Builder
}

// unmarshal reads SDP with pion, after tidying it. pion refuses lines that are
// out of order or missing, which real clients send, and media and transports
// that it does not know, among them the "udp" of floor control.
func unmarshal(data []byte) (*pion.SessionDescription, error) {
	sections, err := split(data)
	if err != nil {
		return nil, err
	}
	text := "v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\n" + sections[0].connection + "t=0 0\r\n" + sections[0].attributes.String()
	streams := sections[1:]
	for _, s := range streams {
		text += "m=application " + s.media[1] + " UDP -\r\n" + s.connection + s.attributes.String()
	}
	var session pion.SessionDescription
	if err := session.UnmarshalString(text); err != nil {
		return nil, fmt.Errorf("%w: %.200s", ErrMalformed, err.Error())
	}
	for i, media := range session.MediaDescriptions {
		name, words := &media.MediaName, streams[i].media
		name.Media, name.Protos, name.Formats = words[0], strings.Split(words[2], "/"), words[3:]
	}
	return &session, nil
}

func split(data []byte) ([]*section, error) {
	if len(data) > maxSize {
		return nil, fmt.Errorf("%w: it is over the limit of %d octets", ErrMalformed, maxSize)
	}
	text := strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff"))
	if text == "" {
		return nil, fmt.Errorf("%w: it is empty or absent", ErrMalformed)
	}
	if !strings.HasPrefix(text, "v=0") {
		return nil, fmt.Errorf("%w: it starts with %.20q, not v=0", ErrMalformed, text)
	}
	sections := []*section{{}}
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		current, words := sections[len(sections)-1], strings.Fields(value)
		switch key {
		case "m":
			if len(words) < 4 {
				return nil, fmt.Errorf("%w: %.60q needs media, port, transport and format", ErrMalformed, line)
			}
			if len(sections) > maxStreams || len(words[3:]) > maxFormats {
				return nil, fmt.Errorf("%w: it is over the limit of %d m-lines with %d formats", ErrMalformed, maxStreams, maxFormats)
			}
			sections = append(sections, &section{media: words})
		case "c":
			if len(words) != 3 {
				return nil, fmt.Errorf("%w: %.60q needs network, address type and address", ErrMalformed, line)
			}
			current.connection = "c=" + strings.ToUpper(words[0]+" "+words[1]) + " " + words[2] + "\r\n"
		case "a":
			if len(words) > 0 {
				current.attributes.WriteString("a=" + strings.Join(words, " ") + "\r\n")
			}
		}
	}
	return sections, nil
}
