package body

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"regexp"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Part is one body of a message.
type Part struct {
	Type        Type
	Disposition string
	Data        []byte
}

// SDP returns the part for a session description.
func SDP(description []byte) Part { return Part{Type: TypeSDP, Data: description} }

// Parts is the bodies of a message.
type Parts []Part

// Get returns the first part of a type, or nil, for which every parser returns [ErrMissing].
func (p Parts) Get(t Type) []byte {
	for _, part := range p {
		if part.Type == t {
			return part.Data
		}
	}
	return nil
}

// Has reports whether there is a part of a type.
func (p Parts) Has(t Type) bool { return p.Get(t) != nil }

// Register returns the client's own REGISTER from the message/sip parts of a
// third-party REGISTER, which may hold the response too (TS 24.229 §5.4.1.7A).
func (p Parts) Register() (*sip.Request, error) {
	for _, part := range p {
		data := bytes.TrimLeft(part.Data, "\r\n")
		if part.Type != TypeSIP || !bytes.HasPrefix(data, []byte("REGISTER ")) {
			continue
		}
		// The last line end is often taken for the boundary's.
		message, err := sip.ParseMessage(slices.Concat(data, []byte("\r\n\r\n")))
		if err != nil {
			return nil, fmt.Errorf("message/sip: %w: %w", ErrMalformed, err)
		}
		if request, ok := message.(*sip.Request); ok {
			return request, nil
		}
	}
	return nil, fmt.Errorf("message/sip with a REGISTER: %w", ErrMissing)
}

// Of returns the parts of a SIP message: none, its one body, or those of a multipart body.
func Of(message sip.Message) (Parts, error) {
	return Split(firstHeader(message, "Content-Type"), message.Body())
}

// Set gives a message that has no body yet its parts and its Content-Type.
func Set(message sip.Message, parts ...Part) {
	contentType, data := Join(parts...)
	if contentType != "" {
		header := sip.ContentTypeHeader(contentType)
		message.AppendHeader(&header)
	}
	if len(parts) == 1 && parts[0].Disposition != "" {
		message.AppendHeader(sip.NewHeader("Content-Disposition", parts[0].Disposition))
	}
	message.SetBody(data)
}

// Join returns the Content-Type and body for some parts. One part stands alone.
//
// It does not use mime/multipart, which would put a blank line after SDP and
// the disposition before the type: the MCOP client can read neither.
func Join(parts ...Part) (contentType string, data []byte) {
	switch len(parts) {
	case 0:
		return "", nil
	case 1:
		return string(parts[0].Type), parts[0].Data
	}
	boundary := "mcptt-part"
	for slices.ContainsFunc(parts, func(p Part) bool { return bytes.Contains(p.Data, []byte(boundary)) }) {
		boundary = sip.GenerateTagN(24)
	}
	for _, part := range parts {
		data = fmt.Appendf(data, "--%s\r\nContent-Type: %s\r\n", boundary, part.Type)
		if part.Disposition != "" {
			data = fmt.Appendf(data, "Content-Disposition: %s\r\n", part.Disposition)
		}
		content := part.Data
		if part.Type != TypeSIP {
			content = bytes.TrimRight(content, "\r\n")
		}
		data = fmt.Appendf(data, "\r\n%s\r\n", content)
	}
	return "multipart/mixed;boundary=" + boundary, fmt.Appendf(data, "--%s--\r\n", boundary)
}

// Split is the inverse of [Join]. Nested multiparts are flattened and empty parts dropped.
func Split(contentType string, data []byte) (Parts, error) {
	if len(bytes.TrimSpace(data)) > 0 && strings.TrimSpace(contentType) == "" {
		return nil, fmt.Errorf("%w: a body without a Content-Type", ErrMalformed)
	}
	var s splitter
	if err := s.add(contentType, "", data); err != nil {
		return nil, err
	}
	return s.parts, nil
}

type splitter struct {
	parts Parts
	seen  int // counts containers and empty parts too, which bounds the nesting
}

// boundaryPattern also takes the unquoted specials that mime.ParseMediaType refuses.
var boundaryPattern = regexp.MustCompile(`(?i);\s*boundary\s*=\s*(?:"([^"]+)"|([^;\s"]+))`)

func (s *splitter) add(contentType, disposition string, data []byte) error {
	if len(bytes.TrimSpace(data)) == 0 {
		return nil
	}
	name, _, _ := strings.Cut(contentType, ";")
	name = strings.ToLower(strings.TrimSpace(name))
	if !strings.HasPrefix(name, "multipart/") {
		s.parts = append(s.parts, Part{Type: Type(name), Disposition: disposition, Data: data})
		return nil
	}
	match := boundaryPattern.FindStringSubmatch(contentType)
	if match == nil {
		return fmt.Errorf("multipart: %w: Content-Type has no boundary", ErrMalformed)
	}
	boundary := match[1] + match[2]
	reader := multipart.NewReader(bytes.NewReader(data), boundary)
	for {
		part, err := reader.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF means that the body was cut short
			return nil
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(part)
		}
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("multipart: %w: it ends before the closing boundary %.80q", ErrMalformed, boundary)
		} else if err != nil {
			return fmt.Errorf("multipart: %w: %.200s", ErrMalformed, err.Error())
		}
		if s.seen++; s.seen > MaxParts {
			return fmt.Errorf("multipart: %w of %d parts", ErrTooLarge, MaxParts)
		}
		if err := s.add(part.Header.Get("Content-Type"), part.Header.Get("Content-Disposition"), content); err != nil {
			return err
		}
	}
}
