package bsi

import (
	"fmt"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
)

const causeOffer drops.Cause = "unusable-offer"

// warnCode is a warning's number (RFC 3261 20.43).
type warnCode int

const (
	warnFormat warnCode = 305
	warnOther  warnCode = 399
)

func warning(code warnCode, text string) sip.Header {
	return sip.NewHeader("Warning", fmt.Sprintf("%d crosspatch %q", code, text))
}

func allow() sip.Header { return sip.NewHeader("Allow", "INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE") }

// reply drops the error, since a box that gets no response asks again or gives up.
func reply(r *sipx.Request, status int, headers ...sip.Header) { _ = r.Reply(status, headers...) }
