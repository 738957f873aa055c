package sipx

import (
	"fmt"
	"math/rand/v2"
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
		ip := fmt.Sprintf("127.5.%d.%d", rand.N(250), 1+rand.N(250))
		cmd := exec.CommandContext(t.Context(), sipp, e.Addrs()[i].hostPort(), "-t", transport,
			"-sf", must(filepath.Abs("testdata/caller.xml")), "-i", ip, "-bind_local", "-mi", ip, "-ci", ip,
			"-m", "1", "-nostdin", "-timeout", "20", "-timeout_error")
		cmd.Dir = t.TempDir()
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("sipp -t %s: %v\n%s", transport, err, out)
		}
		ended(t, await(t, dialogs), ErrPeerBye)
	}
}
