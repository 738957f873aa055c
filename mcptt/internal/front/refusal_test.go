package front

import (
	"fmt"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

func TestRefusedEmergencyIsKnownByItsIndicators_TS24379_6_3_3_1_14(t *testing.T) {
	flag := func(name, value string) string {
		return fmt.Sprintf(`<%s type="Normal"><mcpttBoolean>%s</mcpttBoolean></%[1]s>`, name, value)
	}
	for _, try := range []struct {
		status, warning, params string
		want                    mc.Reason
	}{
		{"403 Forbidden", "", flag("emergency-ind", "false") + flag("alert-ind", "false"), mc.MayNotDeclare},
		{"403 Forbidden", "", flag("emergency-ind", "true"), mc.MayNotDeclare},
		{"403 Forbidden", "100 function not allowed due to user authorisation", flag("imminentperil-ind", "false"), mc.MayNotDeclare},
		{"403 Forbidden", "116 user is not part of the MCPTT group", flag("alert-ind", "false"), mc.NotMember},
		{"403 Forbidden", "", "", mc.PeerRefused},
		{"488 Not Acceptable Here", "", flag("alert-ind", "false"), mc.PeerRefused},
	} {
		head := "SIP/2.0 " + try.status + "\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n"
		if try.warning != "" {
			head += `Warning: 399 carrier.example.net "` + try.warning + "\"\r\n"
		}
		info := `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + try.params + `</mcptt-Params></mcpttinfo>`
		res, err := sip.ParseMessage(fmt.Appendf(nil, "%sContent-Length: %d\r\n\r\n%s", head, len(info), info))
		if err != nil {
			t.Fatal(err)
		}
		if got := outcome(res.(*sip.Response), nil); !try.want.Is(got) {
			t.Errorf("%+v: got %v", try, got)
		}
	}
}
