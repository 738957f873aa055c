package login_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

// operator is an OpenID provider that shares no code with ours. It has TLS, EC keys, a cookie and its own field names.
type operator struct {
	*httptest.Server
	t         *testing.T
	key       atomic.Pointer[ecdsa.PrivateKey]
	down      atomic.Bool
	refreshes atomic.Int32
}

var b64 = base64.RawURLEncoding.EncodeToString

func newKey(t *testing.T) *ecdsa.PrivateKey {
	return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
}

func point(key *ecdsa.PrivateKey) (x, y string) {
	p, _ := key.PublicKey.Bytes()
	return b64(p[1:33]), b64(p[33:])
}

func newOperator(t *testing.T) *operator {
	o := &operator{t: t}
	o.key.Store(newKey(t))
	o.Server = httptest.NewTLSServer(o)
	t.Cleanup(o.Close)
	return o
}

func (o *operator) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if o.down.Load() {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	switch r.URL.Path {
	case "/.well-known/openid-configuration":
		fmt.Fprintf(w, `{"issuer":"%s","authorization_endpoint":"%[1]s/auth","token_endpoint":"%[1]s/token","jwks_uri":"%[1]s/certs"}`, o.URL)
	case "/certs":
		x, y := point(o.key.Load())
		fmt.Fprintf(w, `{"keys":[{"kty":"EC","crv":"P-256","kid":%q,"x":%[1]q,"y":%q}]}`, x, y)
	case "/auth":
		http.SetCookie(w, &http.Cookie{Name: "request", Value: r.URL.RawQuery})
		fmt.Fprint(w, `<form action="/search"><input name="q"></form><form action="/check" method="post"><input name="j_user"><input type="password" name="j_pass"></form>`)
	case "/check":
		if cookie, err := r.Cookie("request"); err == nil && r.PostFormValue("j_user") == "a.smith" && r.PostFormValue("j_pass") == "pw" {
			asked, _ := url.ParseQuery(cookie.Value)
			http.Redirect(w, r, asked.Get("redirect_uri")+"?state="+asked.Get("state")+"&code="+asked.Get("code_challenge"), http.StatusFound)
		}
	case "/token":
		sum, life := sha256.Sum256([]byte(r.PostFormValue("code_verifier"))), 1
		if r.PostFormValue("refresh_token") == "again" {
			o.refreshes.Add(1)
			life = 3600
		} else if b64(sum[:]) != r.PostFormValue("code") {
			http.Error(w, `{"error":"invalid_grant"}`, http.StatusBadRequest)
			return
		}
		fmt.Fprintf(w, `{"access_token":%q,"refresh_token":"again","expires_in":%d}`, o.token(nil), life)
	}
}

func (o *operator) settings() string {
	ca := filepath.Join(o.t.TempDir(), "ca.pem")
	must(0, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: o.Certificate().Raw}), 0o600))(o.t)
	return fmt.Sprintf("{issuer: %q, audience: mcptt, ca: %q}", o.URL, ca)
}

func (o *operator) token(changed jwt.MapClaims) string { return o.sign(o.key.Load(), changed) }

func (o *operator) sign(key *ecdsa.PrivateKey, changed jwt.MapClaims) string {
	claims := jwt.MapClaims{"iss": o.URL, "aud": "mcptt", "exp": time.Now().Add(time.Hour).Unix(), "scope": "openid 3gpp:mc:ptt_service", "mcptt_id": alice}
	maps.Copy(claims, changed)
	token := jwt.NewWithClaims(jwt.SigningMethodES256, claims)
	token.Header["kid"], _ = point(o.key.Load())
	signed, _ := token.SignedString(key)
	return signed
}

func TestTS24482_6_2_1_LoginAtAnOutsideProvider(t *testing.T) {
	t.Parallel()
	o := newOperator(t)
	o.down.Store(true)
	s := start(t, o.settings())
	refused(t, s.open(client.Config{User: alice, Token: o.token(nil)}).Register(s.ctx), 403, 101)
	s.dial(client.Config{User: bob, Password: "bob-secret"})

	o.down.Store(false)
	provider := must(s.documents(nil).Provider(s.ctx))(t)
	equal(t, provider, client.Provider{AuthorizationEndpoint: o.URL + "/auth", TokenEndpoint: o.URL + "/token"})
	login := must(client.LogIn(s.ctx, client.LoginConfig{Provider: provider, Username: "a.smith", Password: "pw", HTTP: o.Client()}))(t)
	c := s.dial(client.Config{User: login.User(), TokenSource: login.Token})
	for o.refreshes.Load() == 0 { // the first token is good for a second (TS 33.180 B.5)
		equal(t, must(s.documents(login.Token).Groups(s.ctx, alice))(t), []string{ems, fire})
	}
	must(0, c.Register(s.ctx))(t)

	o.key.Store(newKey(t))
	s.dial(client.Config{User: alice, Token: o.token(nil)})
	o.down.Store(true)
	s.dial(client.Config{User: alice, Token: o.token(nil)})
}

func TestTS24379_7_3_BadTokensGet403With101AndChangeNothing(t *testing.T) {
	t.Parallel()
	o := newOperator(t)
	s := start(t, o.settings())
	good := client.Config{User: alice, ClientID: "urn:uuid:1", Token: o.token(nil)}
	victim := s.dial(good)
	must(victim.Affiliate(s.ctx, fire))(t)
	state := func() string {
		return s.rest(http.MethodGet, "/v1/registrations", "") + s.rest(http.MethodGet, "/v1/affiliations", "")
	}
	before := state()
	contains(t, before, "urn:uuid:1", fire)

	for name, token := range map[string]string{
		"not a token":        "secret",
		"wrong signature":    o.sign(newKey(t), nil),
		"expired":            o.token(jwt.MapClaims{"exp": time.Now().Add(-time.Hour).Unix()}),
		"foreign issuer":     o.token(jwt.MapClaims{"iss": "https://id.example.net"}),
		"foreign audience":   o.token(jwt.MapClaims{"aud": "mail"}),
		"foreign user":       o.token(jwt.MapClaims{"mcptt_id": "sip:alice@city.example.org"}),
		"without the scope":  o.token(jwt.MapClaims{"scope": "openid"}),
		"another user's own": o.token(jwt.MapClaims{"mcptt_id": bob}),
	} {
		t.Run(name, func(t *testing.T) {
			bad := good
			bad.Token = token
			for _, bad.TokenInPublish = range []bool{false, true} {
				refused(t, s.open(bad).Register(s.ctx), 403, 101)
			}
			_, err := s.open(bad).WatchDocuments(s.ctx, client.ProfilePath(alice))
			refused(t, err, 403, 101)
			_, err = s.documents(fixed(token)).Fetch(s.ctx, client.ProfilePath(alice), "") // TS 24.482 A.2.3
			refused(t, err, 403, 0)
			equal(t, state(), before)
		})
	}
	equal(t, must(victim.Affiliations(s.ctx))(t), []string{fire})
}
