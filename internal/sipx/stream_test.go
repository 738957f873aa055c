package sipx

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

func TestStreamFraming(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{Handler: answerOK, MaxMessageSize: 4000})
	p := dial(t, e.Addrs()[1])
	p.send("\r\n\r\n")
	equal(t, "pong", await(t, p.inbox), "\r\n")

	first, second := p.compose("MESSAGE", "\r\n\r\n"), p.compose("MESSAGE", strings.Repeat("x", 3000))
	p.send(first + second[:50])
	status(t, p.final(first), "200")
	p.send(second[50:])
	status(t, p.final(second), "200")

	large := p.compose("MESSAGE", strings.Repeat("x", 5000))
	p.send(large[:1000])
	status(t, p.final(large), "513")
	p.send(large[1000:])
	status(t, p.ask("MESSAGE"), "200")
	equal(t, "too large", dropped(e, causeTooLarge), 1)

	unframed := text(strings.Replace(string(p.compose("MESSAGE", "")), "Content-Length: 0\r\n", "", 1))
	status(t, p.final(p.send(unframed)), "400")
	p.awaitClose()
}

func TestClosedFlowIsReportedAndNotDialled(t *testing.T) {
	t.Parallel()
	flows, closed := make(chan Flow, 1), make(chan Flow, 1)
	e := listen(t, Config{
		Handler:    func(r *Request) { flows <- r.Flow; answerOK(r) },
		FlowClosed: func(f Flow) { closed <- f },
	})
	p := dial(t, e.Addrs()[1])
	p.ask("REGISTER")
	flow, errs := await(t, flows), make(chan error)
	go func() {
		for range 2 { // one in flight, one afterwards
			_, err := e.Do(t.Context(), flow, build(sip.MESSAGE))
			errs <- err
		}
	}()
	p.expect("MESSAGE")
	p.conn.Close()
	equal(t, "closed flow", await(t, closed), flow)
	for range 2 {
		if err := await(t, errs); !errors.Is(err, ErrFlowClosed) {
			t.Errorf("Do: %v", err)
		}
	}
}

func TestDialledFlowIsDialledAgain(t *testing.T) {
	t.Parallel()
	closed := make(chan Flow, 4)
	client := listen(t, Config{Listen: []string{}, FlowClosed: func(f Flow) { closed <- f }})
	box := must(net.Listen("tcp", "127.0.0.1:0"))
	flow := must(client.Resolve(t.Context(), "tcp://"+box.Addr().String()))
	for range 2 {
		done := make(chan *sip.Response)
		go func() { done <- must(client.Do(t.Context(), flow, build(sip.MESSAGE))) }()
		p := newPeer(t, must(box.Accept()))
		p.answer(p.expect("MESSAGE"), "200 OK")
		p.conn.Close()
		equal(t, "status", await(t, done).StatusCode, 200)
		equal(t, "closed flow", await(t, closed), flow)
	}
	box.Close()
	if _, err := client.Do(t.Context(), flow, build(sip.MESSAGE)); !errors.Is(err, ErrFlowClosed) {
		t.Errorf("with the peer down: %v", err)
	}
}

func TestStalledPeersHoldUpNobody(t *testing.T) {
	t.Parallel()
	cert, _ := certificate("localhost")
	flows := make(chan Flow, 8)
	e := listen(t, Config{
		Listen: []string{"tcp://127.0.0.1:0", "tls://127.0.0.1:0"}, TLS: &tls.Config{Certificates: []tls.Certificate{cert}},
		Handler: func(r *Request) { flows <- r.Flow; answerOK(r) },
	})
	tcp, plainOnTLS := e.Addrs()[0], e.Addrs()[1]
	plainOnTLS.Transport = TCP
	mute, halfway, noHandshake, healthy := dial(t, tcp), dial(t, tcp), dial(t, plainOnTLS), dial(t, tcp)
	halfway.send(halfway.compose("MESSAGE", "")[:60])

	deaf := must(net.Dial("tcp", tcp.hostPort()))
	defer deaf.Close()
	must(deaf.Write([]byte(healthy.compose("REGISTER", ""))))
	flow, chunk := await(t, flows), make([]byte, 1<<16)
	var err error
	for sent := 0; err == nil && sent < 64<<20; sent += len(chunk) {
		err = e.write(flow, chunk)
	}
	if !errors.Is(err, errStalled) {
		t.Errorf("writing to a peer that does not read: %v", err)
	}
	status(t, healthy.ask("MESSAGE"), "200")

	for _, p := range []*peer{mute, halfway, noHandshake} {
		p.awaitClose()
	}
	status(t, healthy.ask("MESSAGE"), "200") // idle for as long, but between messages
}

func certificate(name string) (tls.Certificate, *x509.CertPool) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	pool := x509.NewCertPool()
	pool.AddCert(must(x509.ParseCertificate(der)))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, pool
}

func TestOnlyVerifiedCertificatesAreShown(t *testing.T) {
	t.Parallel()
	serverCert, serverRoot := certificate("localhost")
	clientCert, clientRoot := certificate("city.example.org")
	try := func(auth tls.ClientAuthType, roots *x509.CertPool) (string, error) {
		server := listen(t, Config{
			Listen: []string{"tls://127.0.0.1:0"},
			TLS:    &tls.Config{Certificates: []tls.Certificate{serverCert}, ClientAuth: auth, ClientCAs: clientRoot},
			Handler: func(r *Request) {
				name := "nobody"
				if r.PeerCertificate != nil {
					name = r.PeerCertificate.DNSNames[0]
				}
				r.refuse(sip.StatusOK, sip.NewHeader("Subject", name))
			},
		})
		client := listen(t, Config{DialTLS: func(Flow) *tls.Config {
			return &tls.Config{RootCAs: roots, Certificates: []tls.Certificate{clientCert}}
		}})
		to := server.Addrs()[0]
		to.Host = "localhost"
		res, err := client.Do(context.Background(), flowTo(client, to), build(sip.MESSAGE))
		if err != nil {
			return "", err
		}
		return Header(res, "Subject"), nil
	}
	equal(t, "verified", must(try(tls.VerifyClientCertIfGiven, serverRoot)), "city.example.org")
	equal(t, "unverified", must(try(tls.RequireAnyClientCert, serverRoot)), "nobody")
	if _, err := try(tls.NoClientCert, x509.NewCertPool()); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("with an untrusted server: %v", err)
	}
}
