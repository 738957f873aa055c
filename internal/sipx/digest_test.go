package sipx

import (
	"crypto/md5"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
)

func passwords(user string) (string, bool) { return "secret", user == "alice" }

// registrar authenticates each request, then passes it to next, or answers 200.
func registrar(auth *Authenticator, next Handler) Handler {
	return func(r *Request) {
		switch _, err := auth.Verify(r, passwords); {
		case errors.Is(err, ErrBadCredentials):
			r.refuse(sip.StatusForbidden)
		case err != nil:
			_ = r.Respond(auth.Challenge(r, err))
		case next != nil:
			next(r)
		default:
			answerOK(r)
		}
	}
}

// attempt is one use of a nonce, worked out by the formulas of RFC 2617 3.2.2.
type attempt struct {
	user, password, uri, nonce, from string
	count                            int // zero for no qop
}

func (a attempt) request() *Request {
	h := func(s string) string { return fmt.Sprintf("%x", md5.Sum([]byte(s))) }
	middle, params := "", ""
	if a.count > 0 {
		middle, params = fmt.Sprintf("%08x:c:auth:", a.count), fmt.Sprintf(`,qop=auth,nc=%08x,cnonce="c"`, a.count)
	}
	response := h(h(a.user+":example.org:"+a.password) + ":" + a.nonce + ":" + middle + h("REGISTER:"+a.uri))
	req := build(sip.REGISTER, sip.NewHeader("Authorization", fmt.Sprintf(
		`Digest username=%q,realm="example.org",nonce=%q,uri=%q,response=%q%s`, a.user, a.nonce, a.uri, response, params)))
	e := new(Endpoint)
	flow := Flow{Transport: UDP, Remote: netip.MustParseAddrPort(a.from + ":9"), Local: netip.MustParseAddrPort("127.0.0.1:5060")}
	e.stamp(req, flow)
	return &Request{Request: req, e: e, Flow: flow}
}

func challenged(auth *Authenticator) attempt {
	a := attempt{user: "alice", password: "secret", uri: "sip:bob@example.org", from: "127.0.0.1", count: 1}
	header := Header(auth.Challenge(a.request(), nil), "WWW-Authenticate")
	a.nonce = regexp.MustCompile(`nonce="(\w+)"`).FindStringSubmatch(header)[1]
	return a
}

func verify(t *testing.T, auth *Authenticator, what string, a attempt, want error) {
	t.Helper()
	if _, err := auth.Verify(a.request(), passwords); !errors.Is(err, want) {
		t.Errorf("%s: %v, want %v", what, err, want)
	}
}

func TestDigestChecksEveryField(t *testing.T) {
	t.Parallel()
	auth := NewAuthenticator("example.org")
	for what, c := range map[string]struct {
		change func(*attempt)
		want   error
	}{
		"right":            {func(*attempt) {}, nil},
		"server's address": {func(a *attempt) { a.uri = "sip:127.0.0.1:5060" }, nil},
		"another URI":      {func(a *attempt) { a.uri = "sip:carol@example.org" }, ErrBadCredentials},
		"another server":   {func(a *attempt) { a.uri = "sip:example.com" }, ErrBadCredentials},
		"wrong password":   {func(a *attempt) { a.password = "guess" }, ErrBadCredentials},
		"unknown user":     {func(a *attempt) { a.user = "mallory" }, ErrBadCredentials},
		"empty nonce":      {func(a *attempt) { a.nonce = "" }, ErrNoCredentials},
		"forged nonce":     {func(a *attempt) { a.nonce = "ff" + a.nonce[2:] }, ErrStaleNonce},
		"another address":  {func(a *attempt) { a.from = "127.0.0.2" }, ErrStaleNonce},
	} {
		a := challenged(auth)
		c.change(&a)
		verify(t, auth, what, a, c.want)
	}
}

func TestDigestRefusesReplays(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		auth := NewAuthenticator("example.org")
		a := challenged(auth)
		for _, step := range []struct {
			count int
			want  error
		}{{1, nil}, {1, ErrStaleNonce}, {3, nil}, {2, nil}, {2, ErrStaleNonce}, {0, ErrStaleNonce}, {100, nil}, {3, ErrStaleNonce}} {
			a.count = step.count
			verify(t, auth, fmt.Sprint("count ", a.count), a, step.want)
		}

		auth.serial.Add(nonceSlots - 1)
		later := challenged(auth)
		later.count, a.count = 0, 101
		verify(t, auth, "no qop", later, nil)
		verify(t, auth, "no qop again", later, ErrStaleNonce)
		verify(t, auth, "a nonce whose slot was taken", a, ErrStaleNonce)

		old := challenged(auth)
		time.Sleep(nonceLife)
		verify(t, auth, "an old nonce", old, ErrStaleNonce)
		_, params := Params("x;" + regexp.MustCompile(`stale=\w+`).FindString(auth.Challenge(old.request(), ErrStaleNonce).String()))
		equal(t, "stale", params["stale"], "true")
	})
}

func TestClientAnswersChallenges(t *testing.T) {
	t.Parallel()
	auth := NewAuthenticator("example.org", SHA256, MD5)
	server := listen(t, Config{Handler: registrar(auth, func(r *Request) {
		must(r.Accept(r.Response(sip.StatusOK), DialogOptions{Handler: registrar(auth, nil)}))
	})})
	client := listen(t, Config{Credentials: func(*sip.Request) (string, string) { return "alice", "secret" }})
	d, res, err := client.Invite(t.Context(), flowTo(client, server.Addrs()[0]), build(sip.INVITE), DialogOptions{})
	if d == nil {
		t.Fatal(res, err)
	}
	equal(t, "CSeq", res.CSeq().Value(), "2 INVITE")
	equal(t, "CSeq", await(t, do(d, d.NewRequest(sip.INFO))).res.CSeq().Value(), "4 INFO")

	manual, req := listen(t, Config{}), build(sip.INVITE)
	flow := flowTo(manual, server.Addrs()[1])
	_, res, _ = manual.Invite(t.Context(), flow, req, DialogOptions{})
	equal(t, "status", res.StatusCode, 401)
	_, res, _ = manual.Invite(t.Context(), flow, must(Authorize(req, res, "alice", "secret")), DialogOptions{})
	equal(t, "status", res.StatusCode, 200)
}

func TestClientTriesAPasswordOnce(t *testing.T) {
	t.Parallel()
	auth := NewAuthenticator("example.org")
	server := listen(t, Config{Handler: func(r *Request) { _ = r.Respond(auth.Challenge(r, nil)) }})
	client := listen(t, Config{Credentials: func(*sip.Request) (string, string) { return "alice", "guess" }})
	res := must(client.Do(t.Context(), flowTo(client, server.Addrs()[0]), build(sip.REGISTER)))
	equal(t, "status", res.StatusCode, 401)
	equal(t, "CSeq", res.CSeq().SeqNo, 2)
}
