package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

const (
	adminToken = "the-admin-token-of-the-tests"
	fireGroup  = "sip:fire@a.example"
	patience   = time.Minute
)

const baseConfig = `
domain: a.example
sip: {listen: [udp://127.0.0.1:0, tcp://127.0.0.1:0]}
api: {listen: 127.0.0.1:0, tokens: [{role: admin, token: ` + adminToken + `}]}
users: [{id: sip:ann@a.example, password: secret}]
`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func configured(t *testing.T, more string) *configs.Config {
	c := must(configs.Parse([]byte(baseConfig + more)))
	c.DataDir = configs.Path(t.TempDir())
	return c
}

func run(t *testing.T, c *configs.Config, opts ...Option) *Node {
	t.Helper()
	n, err := Start(t.Context(), c, zerolog.New(t.Output()), opts...)
	noError(t, err)
	t.Cleanup(func() { noError(t, n.Close()) })
	return n
}

func ask(n *Node, method, path, body string) (status int, answer string) {
	request := must(http.NewRequest(method, n.APIURL()+path, strings.NewReader(body)))
	request.Header.Set("Authorization", "Bearer "+adminToken)
	request.Header.Set("Content-Type", "application/json")
	request.Close = true
	response := must(http.DefaultClient.Do(request)) //nolint:bodyclose // it cannot see through must
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body)))
}

func expectStatus(t *testing.T, n *Node, method, path, body string, want int) {
	t.Helper()
	if status, answer := ask(n, method, path, body); status != want {
		t.Fatalf("%s %s: %d %s, want %d", method, path, status, answer, want)
	}
}

// await polls, since the API is all that a node shows of itself.
func await(t *testing.T, n *Node, path string, want int, holding string) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		if status, answer := ask(n, "GET", path, ""); status == want && strings.Contains(answer, holding) {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("GET %s: %d %s, want %d with %q", path, status, answer, want, holding)
		}
	}
}

func logIn(t *testing.T, n *Node, user, password string) (*client.Client, error) {
	c, err := client.Dial(bounded(t), client.Config{Server: n.SIPAddresses()[0], User: user, Password: password})
	if err == nil {
		t.Cleanup(func() { c.Close() })
	}
	return c, err
}

func radioNetwork(t *testing.T, password string) *dvmsim.Network {
	network := must(dvmsim.Start(dvmsim.Config{Password: password}))
	t.Cleanup(network.Close)
	return network
}

// onTheAir starts a node whose fire group has Ann and talkgroup 101, and has Ann take the floor.
func onTheAir(t *testing.T, network *dvmsim.Network) (*Node, *configs.Config, *client.Call) {
	c := configured(t, fmt.Sprintf(`
groups: [{id: %s, members: [sip:ann@a.example], talkgroups: [{link: town, id: 101}]}]
links: [{name: town, type: dvm, address: %s, peer_id: 1, password: x, radio_id: 7000}]`, fireGroup, network.Address()))
	n := run(t, c)
	await(t, n, "/v1/links", 200, `"state":"up"`)
	await(t, n, "/v1/affiliations", 200, "town-tg101")
	ann := must(logIn(t, n, "sip:ann@a.example", "secret"))
	must(ann.Affiliate(bounded(t), fireGroup))
	call := must(ann.CallGroup(bounded(t), fireGroup, client.CallOptions{}))
	noError(t, call.RequestFloor(bounded(t)))
	return n, c, call
}

func someSpeech() []int16 { return speech.All()[0].Samples()[:speech.Rate] }

func TestWhatTheAPIMakesIsInEffectAndOutlivesARestart(t *testing.T) {
	c := configured(t, "")
	n := run(t, c)
	expectStatus(t, n, "GET", "/readyz", "", 200)
	expectStatus(t, n, "POST", "/v1/users", `{"id": "sip:bob@a.example", "password": "his"}`, 201)
	must(logIn(t, n, "sip:bob@a.example", "his")).Close()
	noError(t, n.Close())
	must(logIn(t, run(t, c), "sip:bob@a.example", "his"))
}

func TestCloseUnkeysTheRadio(t *testing.T) {
	network := radioNetwork(t, "x")
	n, _, call := onTheAir(t, network)
	frames := must(call.Encode(speech.All()[0].Samples(), speech.Rate))
	go func() { _, _ = call.Send(t.Context(), frames) }() // the close cuts it short
	heard := must(network.Next(bounded(t), 101))
	noError(t, n.Close())
	if !must(heard.Wait(bounded(t))).Terminated {
		t.Error("the transmission had no terminator")
	}
	select {
	case <-call.Done():
	case <-bounded(t).Done():
		t.Error("the client's call was not ended")
	}
}

func TestStartSaysWhatToFixAndLeavesNothingOpen(t *testing.T) {
	taken := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer taken.Close()
	c := configured(t, "")
	c.SIP.Listen = []string{"udp://" + taken.LocalAddr().String()}
	if _, err := Start(t.Context(), c, zerolog.Nop()); err == nil || !strings.Contains(err.Error(), "line 3: sip.listen") || !strings.Contains(err.Error(), "choose another") {
		t.Errorf("a taken port gave: %v", err)
	}
	c.SIP.Listen = []string{"udp://127.0.0.1:0"}
	run(t, c)
	if _, err := Start(t.Context(), c, zerolog.Nop()); !errors.Is(err, ErrStoreInUse) {
		t.Errorf("a second node on one store gave: %v", err)
	}
}

func TestCheckPlacesFaultsOfLinksAndCertificates(t *testing.T) {
	err := Check(configured(t, `partners: [{domain: b.example, address: tls://192.0.2.1, tls: {ca: absent.pem}}]
links:
  - {name: own, type: custom}
  - name: hill
    type: usrp
    address: 127.0.0.1:1
    listen: 127.0.0.1:0
    tail_trim: 5s
    keying: magic`))
	for _, want := range []string{"line 6: partners[0].tls.ca: open absent.pem", "line 8: links[0].type:", "line 13: links[1].tail_trim:", "line 14: links[1].keying:"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q in:\n%v", want, err)
		}
	}
}

// TestSamplePairCarriesSpeech changes only the samples' ports and folders.
func TestSamplePairCarriesSpeech(t *testing.T) {
	sample := func(name string) *configs.Config {
		c := must(configs.Load("../configs/" + name))
		noError(t, Check(c))
		c.DataDir, c.API.Listen, c.Media.Ports = configs.Path(t.TempDir()), "127.0.0.1:0", configs.PortRange{}
		c.API.Tokens[0].Token = adminToken
		return c
	}
	sample("crosspatch.yaml")
	sample("all-in-one.yaml")
	server, gateway := sample("server.yaml"), sample("gateway.yaml")
	if server.Partners[0].Address != gateway.SIP.Listen[1] || gateway.Partners[0].Address != server.SIP.Listen[1] {
		t.Fatal("the samples do not point at each other")
	}
	network := radioNetwork(t, string(gateway.Links[0].Password))
	gateway.Links[0].Address = network.Address()
	server.SIP.Listen = []string{"udp://127.0.0.1:0", "tcp://127.0.0.1:0"}
	gateway.SIP.Listen = server.SIP.Listen
	standIn := must(net.ListenPacket("udp", "127.0.0.1:0")) // until the gateway has a port
	defer standIn.Close()
	server.Partners[0].Address = "udp://" + standIn.LocalAddr().String()
	s := run(t, server)
	gateway.Partners[0].Address = s.SIPAddresses()[1]
	g := run(t, gateway)
	server.Partners[0].Address = g.SIPAddresses()[1]
	noError(t, s.Reload(server))

	await(t, s, "/v1/affiliations", 200, "town-tg101")
	await(t, s, "/v1/partners", 200, `"up"`)
	alice := must(logIn(t, s, string(server.Users[0].ID), string(server.Users[0].Password)))
	must(alice.Affiliate(bounded(t), string(server.Groups[0].ID)))
	noError(t, network.Talk(bounded(t), lmr.Transmission{Source: 1001, Talkgroup: 101}, must(codec.Encode(codec.IMBE, someSpeech(), speech.Rate))))
	burst := must(must(client.Next[client.CallStarted](bounded(t), alice)).Call.Listen(bounded(t)))
	if burst.User != "sip:town-1001@radio.example.org" || len(burst.Frames) == 0 {
		t.Errorf("Alice heard %d frames from %s", len(burst.Frames), burst.User)
	}
}

func TestBackupMovesAStore(t *testing.T) {
	from, to := configured(t, ""), configured(t, "")
	var backup strings.Builder
	if err := Backup(t.Context(), from, &backup); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a backup of no store gave: %v", err)
	}
	n := run(t, from)
	expectStatus(t, n, "POST", "/v1/groups", `{"id": "sip:g@a.example"}`, 201)
	noError(t, n.Close())
	noError(t, Backup(t.Context(), from, &backup))
	noError(t, Restore(t.Context(), to, strings.NewReader(backup.String())))
	expectStatus(t, run(t, to), "GET", "/v1/groups/sip:g@a.example", "", 200)
}
