package sipx

import (
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/google/go-cmp/cmp"
)

func TestHeadersAsRealPeersWriteThem(t *testing.T) {
	t.Parallel()
	req := must(newParser(65535).ParseSIP([]byte("SUBSCRIBE sip:a@b SIP/2.0\r\n" +
		"o: presence;ID=\"a;b\"\r\n" +
		"a: *;+g.3gpp.mcptt;require, *;+g.3gpp.icsi-ref=\"urn:a,urn:b\"\r\n" +
		"Accept-Contact: *;audio\r\n" +
		"k: path,Timer\r\n" +
		"P-Asserted-Identity: \"Doe, \\\"J\" <sip:j,d@b>, <tel:1>\r\n" +
		"m: <sip:a@b;ob>;+sip.instance=\"<urn:gsma:imei:1;svn=2>\";text=\"a b\";expires=60, <sip:c@d>\r\n\r\n"))).(*sip.Request)

	event, params := Params(Header(req, "Event"))
	equal(t, "event", event, "presence")
	equal(t, "id", params["id"], "a;b")
	equal(t, "timer supported", Has(req, "Supported", "timer"), true)
	equal(t, "100rel supported", Has(req, "Supported", "100rel"), false)
	for name, want := range map[string][]string{
		"Accept-Contact":      {"*;+g.3gpp.mcptt;require", `*;+g.3gpp.icsi-ref="urn:a,urn:b"`, "*;audio"},
		"P-Asserted-Identity": {`"Doe, \"J" <sip:j,d@b>`, "<tel:1>"},
		"Contact":             {`<sip:a@b;ob>;+sip.instance="<urn:gsma:imei:1;svn=2>";text="a b";expires=60`, "<sip:c@d>"},
	} {
		if diff := cmp.Diff(want, List(req, name)); diff != "" {
			t.Errorf("%s (-want +got):\n%s", name, diff)
		}
	}
	contact := req.GetHeader("Contact").(*sip.ContactHeader)
	equal(t, "instance", contact.Params.GetOr("+sip.instance", ""), `"<urn:gsma:imei:1;svn=2>"`)
}
