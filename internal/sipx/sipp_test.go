package sipx

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
)

func TestSIPpCallsWithDigest(t *testing.T) {
	t.Parallel()
	sipp, dialogs := testenv.Tool(t, "sipp"), make(chan *Dialog, 1)
	e := listen(t, Config{Handler: registrar(NewAuthenticator("example.org"), func(r *Request) {
		dialogs <- must(r.Accept(r.Response(sip.StatusOK), DialogOptions{}))
	})})
	for i, transport := range []string{"u1", "t1"} {
		// A loopback address of its own keeps SIPp's default ports clear of other tests.
		cmd := exec.CommandContext(t.Context(), sipp, e.Addrs()[i].hostPort(), "-t", transport,
			"-sf", must(filepath.Abs("testdata/caller.xml")), "-i", "127.0.5.1", "-bind_local", "-mi", "127.0.5.1", "-ci", "127.0.5.1",
			"-m", "1", "-nostdin", "-timeout", "20", "-timeout_error")
		cmd.Dir = t.TempDir()
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("sipp -t %s: %v\n%s", transport, err, out)
		}
		ended(t, await(t, dialogs), ErrPeerBye)
	}
}
