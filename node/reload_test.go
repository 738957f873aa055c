package node

import (
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

func TestReloadLeavesACallAlone(t *testing.T) {
	network := radioNetwork(t, "x")
	n, c, call := onTheAir(t, network)
	town := n.active.Load().radios["town"].Link

	c.Users = append(c.Users, configs.User{ID: "sip:bob@a.example", Password: "his"})
	c.Links[0].Gain.Out = 3
	c.Links = append(c.Links, configs.Link{Name: "hill", Type: configs.USRP, Address: network.Address(), Listen: "127.0.0.1:0"})
	c.Log.Level = "error"
	noError(t, n.Reload(c))

	must(call.Send(bounded(t), must(call.Encode(someSpeech(), speech.Rate))))
	must(network.Next(bounded(t), 101))
	must(logIn(t, n, "sip:bob@a.example", "his"))
	await(t, n, "/v1/links", 200, `"hill"`)
	if n.active.Load().radios["town"].Link != town {
		t.Error("a change of gain restarted the link")
	}
	if n.level.Sample(zerolog.WarnLevel) || !n.level.Sample(zerolog.ErrorLevel) {
		t.Error("the log level is not error")
	}

	c.Links[0].PeerID = 2
	c.API.Tokens[0].Token = "another-token-altogether"
	noError(t, n.Reload(c))
	noError(t, network.WaitLogin(bounded(t), 2))
	expectStatus(t, n, "GET", "/v1/links", "", 401)
}

func TestRefusedReloadChangesNothing(t *testing.T) {
	c := configured(t, "")
	n := run(t, c)
	c.Users = append(c.Users, configs.User{ID: "sip:bob@a.example"})
	c.Media.Ports, c.SIP.Listen = configs.PortRange{First: 20000, Last: 20099}, c.SIP.Listen[:1]
	want := "line 3: sip.listen: changing it needs a restart\nmedia.ports: changing it needs a restart"
	if err := n.Reload(c); err == nil || err.Error() != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
	c.Users[0].ID = "ann"
	if err := n.Reload(c); err == nil || !strings.Contains(err.Error(), "users[0].id") {
		t.Errorf("a bad ID gave: %v", err)
	}
	expectStatus(t, n, "GET", "/v1/users/sip:bob@a.example", "", 404)
	must(logIn(t, n, "sip:ann@a.example", "secret"))
}
