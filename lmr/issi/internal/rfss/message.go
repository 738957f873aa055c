package rfss

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25sip"
)

func allow() sip.Header {
	return sip.NewHeader("Allow", "INVITE, ACK, CANCEL, BYE, REGISTER, OPTIONS")
}

func accept() sip.Header { return sip.NewHeader("Accept", p25sip.Accept) }

func expiresHeader(d time.Duration) sip.Header {
	return sip.NewHeader("Expires", strconv.Itoa(int(d/time.Second)))
}

func newRequest(method sip.RequestMethod, target, from, to sip.Uri, headers ...sip.Header) *sip.Request {
	return sipx.NewRequest(method, target, from, to, append(headers, allow(), accept())...)
}

func (r *RFSS) contact(g *group) sip.Header { return &sip.ContactHeader{Address: g.id.At(r.cfg.Local)} }

// inviteHeaders are those that every INVITE of a group call has.
func (r *RFSS) inviteHeaders(g *group, p p25sip.Priority) []sip.Header {
	headers := []sip.Header{r.contact(g), sip.NewHeader("Priority", p.String())}
	if !g.home {
		headers = append(headers, &sip.RouteHeader{Address: r.cfg.Peer.GroupCallRoute()})
	}
	return headers
}

func setCall(m sip.Message, c p25sip.Call) {
	contentType, body := c.Marshal()
	sipx.SetBody(m, contentType, body)
}

func parseCall(m sip.Message) (p25sip.Call, error) {
	return p25sip.ParseCall(sipx.Header(m, "Content-Type"), m.Body())
}

// describe puts a response in the words that an operator needs.
func describe(res *sip.Response) string {
	text := fmt.Sprintf("%d %s", res.StatusCode, res.Reason)
	if _, warning, found := strings.Cut(sipx.Header(res, "Warning"), `"`); found {
		text += " (" + strings.TrimSuffix(warning, `"`) + ")"
	}
	if res.IsSuccess() {
		text += ", for no time at all"
	}
	return text
}
