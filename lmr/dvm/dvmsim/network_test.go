package dvmsim

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/vectors"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// probe is a bare peer.
type probe struct {
	t       *testing.T
	network *Network
	conn    *net.UDPConn
}

const probeID = 9000201

func start(t *testing.T) probe {
	n, err := Start(Config{Password: "TESTPASS"})
	check(t, err)
	t.Cleanup(n.Close)
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return probe{t, n, conn}
}

func (p probe) send(kind fne.Kind, payload []byte) {
	d := fne.Datagram{Kind: kind, Origin: probeID, Peer: probeID, Stream: 1, Payload: payload}
	_, err := p.conn.WriteToUDPAddrPort(fne.Wire{}.Append(nil, d), netip.MustParseAddrPort(p.network.Address()))
	check(p.t, err)
}

func (p probe) expect(kind fne.Kind) []byte {
	p.t.Helper()
	buf := make([]byte, fne.MaxWire)
	size, err := p.conn.Read(buf)
	check(p.t, err)
	d, err := fne.Wire{}.Parse(buf[:size])
	check(p.t, err)
	if d.Kind != kind {
		p.t.Fatalf("got kind %#x, want %#x", d.Kind, kind)
	}
	return d.Payload
}

func (p probe) login() {
	p.send(fne.Login, fne.MarshalLogin(probeID))
	salt, err := fne.ParseSalt(p.expect(fne.ACK))
	check(p.t, err)
	p.send(fne.Authorisation, fne.MarshalAuthorisation(probeID, salt, "TESTPASS"))
	p.expect(fne.ACK)
	p.send(fne.Configuration, fne.PeerConfig{Class: fne.Console}.Marshal())
	p.expect(fne.ACK)
	p.expect(fne.PatchStatus)
}

func TestRepeatedLoginClearsTheAttempt(t *testing.T) {
	p := start(t)
	p.send(fne.Ping, fne.Empty()) // unanswered
	p.send(fne.Login, fne.MarshalLogin(probeID))
	p.expect(fne.ACK)
	p.send(fne.Login, fne.MarshalLogin(probeID))
	if got := p.expect(fne.NAK); !bytes.Equal(got, vectors.Hex(t, "000000000000 00895509 0004")) {
		t.Errorf("got NAK %x", got)
	}
	p.login()
}

func TestEighthPatchSilencesTheRegistry(t *testing.T) {
	p := start(t)
	p.login()
	for i := range 8 {
		p.network.Patch(Patch{Name: fmt.Sprint(i), Talkgroups: []lmr.TalkgroupID{101, 102}})
	}
	p.network.Close()
	for range 7 {
		p.expect(fne.PatchStatus)
	}
	p.expect(fne.FNEClosing)
}

func TestCollisionRules(t *testing.T) {
	n := start(t).network
	for i, step := range []struct {
		stream fne.StreamID
		header p25.Header
		passes bool
	}{
		{1, p25.Header{DUID: p25.LDU1, Source: 1}, true},
		{2, p25.Header{DUID: p25.LDU1, Source: 2}, false},
		{2, p25.Header{DUID: p25.TDU, Source: 2, Control: p25.GrantDemand}, false},
		{3, p25.Header{DUID: p25.LDU1, Source: 1}, true}, // the same radio
		{2, p25.Header{DUID: p25.TDU, Source: 2}, true},  // the loser frees the talkgroup
		{4, p25.Header{DUID: p25.LDU1, Source: 4}, true},
		{1, p25.Header{DUID: p25.LDU2, Source: 1}, false},
		{1, p25.Header{DUID: p25.LDU1, Source: 1, Control: p25.SwitchOver}, true},
		{4, p25.Header{DUID: p25.LDU2, Source: 4}, false},
	} {
		step.header.Destination = 101
		n.update(func() {
			if n.route(traffic{Message: p25.Message{Header: step.header}, stream: step.stream}) != step.passes {
				t.Errorf("step %d: want passes = %t", i, step.passes)
			}
		})
	}
}

func TestMisuse(t *testing.T) {
	n := start(t).network
	if second, err := Start(Config{Address: n.Address()}); err == nil {
		second.Close()
		t.Error("two networks share an address")
	}
	radio := lmr.Transmission{Source: 1001, Talkgroup: 101}
	if err := n.Talk(t.Context(), radio, []codec.Frame{codec.Silence(codec.PCMU)}); !errors.Is(err, lmr.ErrUnsupported) {
		t.Errorf("talking in G.711 gave %v", err)
	}
	n.Close()
	if _, err := n.Next(t.Context(), 101); !errors.Is(err, ErrClosed) {
		t.Errorf("waiting on a closed network gave %v", err)
	}
}
