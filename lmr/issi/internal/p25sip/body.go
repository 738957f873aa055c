package p25sip

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"strings"
)

// The content types of the ISSI.
const (
	SDPType    = "application/sdp"
	ParamsType = "application/x-tia-p25-issi"
	// Accept is the value of the Accept header.
	Accept = SDPType + ";level=1," + ParamsType + ",multipart/mixed"

	// NIST's emulator splits bodies at this boundary, whichever the header names.
	boundary = "P25 ISSI body boundary"
)

// ForceRegister is the body of a home query that asks the serving RFSS to register afresh.
const ForceRegister = "r-force:1\r\n"

// Profile is the group service profile that a home returns on registration:
// open to all and emergency capable, with no interconnect.
func Profile(level int) string {
	return fmt.Sprintf("g-access:1\r\ng-pri:%d\r\ng-ecap:1\r\n", level)
}

// Call is the body of an INVITE or of its answer.
type Call struct {
	Media Media
	// Confirmed asks that speech wait until the serving RFSSs have a channel.
	Confirmed bool
	// NoChannel is set when the sender says that it has no RF resources.
	// That has a meaning only in a confirmed call.
	NoChannel bool
}

// ParseCall reads an offer or an answer. The error is [NoFullRate] when all
// that is wrong is the vocoder.
func ParseCall(contentType string, body []byte) (Call, error) {
	sdp, params, err := split(contentType, body)
	if err != nil {
		return Call{}, err
	}
	if sdp == nil {
		return Call{}, errors.New("the body has no session description")
	}
	media, err := parseMedia(sdp)
	return Call{
		Media:     media,
		Confirmed: param(params, "c-groupcalltype", "c-gct") == "1",
		NoChannel: param(params, "c-resavail", "c-r") == "0",
	}, err
}

// Marshal returns the body and its content type.
func (c Call) Marshal() (contentType string, body []byte) {
	if !c.Confirmed {
		return SDPType, c.Media.marshal()
	}
	available := 1
	if c.NoChannel {
		available = 0
	}
	const part = "--" + boundary + "\r\nContent-Type: %s\r\n\r\n%s\r\n"
	body = fmt.Appendf(body, part, SDPType, c.Media.marshal())
	body = fmt.Appendf(body, part, ParamsType, fmt.Sprintf("c-resavail:%d\r\nc-groupcalltype:1\r\n", available))
	return `multipart/mixed;boundary="` + boundary + `"`, append(body, "--"+boundary+"--\r\n"...)
}

// ForcesRegister reports whether a home query's body asks for a fresh registration.
func ForcesRegister(contentType string, body []byte) bool {
	_, params, err := split(contentType, body)
	return err == nil && param(params, "r-force", "r-f") == "1"
}

// split finds the session description and the ISSI parameters in a body.
func split(contentType string, body []byte) (sdp, params []byte, err error) {
	kind, attributes, err := mime.ParseMediaType(contentType)
	if err != nil {
		return nil, nil, fmt.Errorf("content type %q: %w", contentType, err)
	}
	keep := func(kind string, content []byte) {
		switch kind {
		case SDPType:
			sdp = content
		case ParamsType:
			params = append(append(params, content...), '\n')
		}
	}
	if kind != "multipart/mixed" {
		keep(kind, body)
		return sdp, params, nil
	}
	for parts := multipart.NewReader(bytes.NewReader(body), attributes["boundary"]); ; {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a truncated body wraps io.EOF
			return sdp, params, nil
		}
		if err != nil {
			return nil, nil, err
		}
		content, err := io.ReadAll(part)
		if err != nil {
			return nil, nil, fmt.Errorf("multipart: %w", err)
		}
		kind, _, _ := mime.ParseMediaType(part.Header.Get("Content-Type"))
		keep(kind, content)
	}
}

// param looks up one of the name:value lines, which have a long name and a short one.
func param(params []byte, long, short string) string {
	for line := range strings.Lines(string(params)) {
		name, value, _ := strings.Cut(line, ":")
		if name = strings.ToLower(strings.TrimSpace(name)); name == long || name == short {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
