package p25sip

import (
	"fmt"
	"strings"
)

// Refusal is a failure response and the warning that explains it.
type Refusal struct {
	Status  int
	Phrase  string
	Code    int // the SIP warning code
	Warning string
}

// The refusals of group procedures. TIA numbers its warnings in hexadecimal.
var (
	NoRTPResource = Refusal{606, "Not Acceptable", 399, "TIA-P25-ISSI-0A:No RTP Resource"}
	NotRegistered = Refusal{403, "Forbidden", 399, "TIA-P25-ISSI-19:SG not registered"}
	NotSupported  = Refusal{403, "Forbidden", 399, "TIA-P25-ISSI-1C:Requested procedure not supported"}
	UnknownGroup  = Refusal{404, "Not Found", 399, "TIA-P25-ISSI-21:Unknown target group"}
	CollidingCall = Refusal{603, "Decline", 399, "TIA-P25-ISSI-28:Colliding Call"}
	UnknownRFSS   = Refusal{403, "Forbidden", 399, "The sender is not the RFSS that this link is set up for"}
	NoFullRate    = Refusal{488, "Not Acceptable Here", 305, "Only full-rate IMBE is carried, and the offer has none"}
)

// BadRequest refuses a request that cannot be read.
func BadRequest(err error) Refusal { return Refusal{400, "Bad Request", 399, err.Error()} }

func (r Refusal) Error() string { return r.Warning }

// Header is the value of the Warning header that the RFSS by sends.
func (r Refusal) Header(by RFSS) string {
	printable := strings.Map(func(c rune) rune {
		if c < ' ' || c > '~' || c == '"' || c == '\\' {
			return '\''
		}
		return c
	}, r.Warning)
	return fmt.Sprintf(`%d %s "%s"`, r.Code, by.Host(), printable)
}
