// Package body reads and writes what TS 24.379 puts in a SIP message: the
// multipart wrapping, each XML document, and the MCPTT header values.
//
// Every document is a struct with a Part method and a Parse function:
//
//	body.Set(request, body.SDP(offer), info.Part())
//
//	parts, err := body.Of(request)
//	info, err := body.ParseInfo(parts.Get(body.TypeInfo))
//
// Parsers go by local names and accept any order, since real clients differ
// from the schemas. The IDs that they return are canonical.
package body

import "errors"

// Type is a media type, in lower case and without parameters.
type Type string

// The bodies.
const (
	TypeSDP                Type = "application/sdp"
	TypeSIP                Type = "message/sip"
	TypeInfo               Type = "application/vnd.3gpp.mcptt-info+xml"
	TypeRegroup            Type = "application/vnd.3gpp.mcptt-regroup+xml"
	TypeLocation           Type = "application/vnd.3gpp.mcptt-location-info+xml"
	TypeFloorRequest       Type = "application/vnd.3gpp.mcptt-floor-request+xml"
	TypeAffiliationCommand Type = "application/vnd.3gpp.mcptt-affiliation-command+xml"
	TypePIDF               Type = "application/pidf+xml"
	TypeFilter             Type = "application/simple-filter+xml"
	TypeSettings           Type = "application/poc-settings+xml"
	TypeResourceList       Type = "application/resource-lists+xml"
	TypeConference         Type = "application/conference-info+xml"
	TypeXCAPDiff           Type = "application/xcap-diff+xml"
)

// Limits on what is read. They leave room for a regroup or a call of MaxList users.
const (
	MaxSize     = 2 << 20 // octets in a document
	MaxDepth    = 32      // elements within elements
	MaxList     = 10_000  // children of one element
	MaxElements = 5 * MaxList
	MaxParts    = 16
)

// Every error of this package wraps one of these.
var (
	ErrMissing   = errors.New("the message has no such body")
	ErrMalformed = errors.New("malformed")
	ErrTooLarge  = errors.New("over the limit")
	ErrEncrypted = errors.New("encrypted XML content is not supported") // answered with warning 140
)
