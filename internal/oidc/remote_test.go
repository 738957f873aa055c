package oidc

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/rs/zerolog"
)

const (
	alice       = "sip:alice@county.example.org"
	otherIssuer = "https://id.example.org"
)

// outside is a provider that is reached without a socket, so that time can be faked.
type outside struct {
	mu      sync.Mutex
	down    bool
	issuer  string
	keys    []jwk
	fetches int
}

func (o *outside) RoundTrip(r *http.Request) (*http.Response, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	w := httptest.NewRecorder()
	switch {
	case o.down:
		return nil, errors.New("connection refused")
	case r.URL.Path == discoveryPath:
		writeJSON(w, http.StatusOK, discovery{Issuer: o.issuer, JWKSURL: otherIssuer + "/jwks"})
	default:
		o.fetches++
		writeJSON(w, http.StatusOK, jwks{o.keys})
	}
	return w.Result(), nil
}

func (o *outside) addKey(t *testing.T, kid string) *ecdsa.PrivateKey {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	point := must(key.PublicKey.Bytes())(t)
	o.keys = append(o.keys, jwk{Type: "EC", ID: kid, Curve: "P-256", X: base64URL.EncodeToString(point[1:33]), Y: base64URL.EncodeToString(point[33:])})
	return key
}

func newOutside(audience string) (*outside, *Remote) {
	o := &outside{issuer: otherIssuer}
	return o, NewRemote(RemoteConfig{Issuer: otherIssuer, Audience: audience, Transport: o, Log: zerolog.Nop()})
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// mint signs a good token, but for the claims that are changed or, by nil, left out.
func mint(t *testing.T, method jwt.SigningMethod, key any, kid string, changed jwt.MapClaims) string {
	c := jwt.MapClaims{"iss": otherIssuer, "aud": "mcptt", "exp": time.Now().Add(time.Hour).Unix(), "scope": "openid 3gpp:mc:ptt_service", "mcptt_id": alice}
	maps.Copy(c, changed)
	maps.DeleteFunc(c, func(_ string, v any) bool { return v == nil })
	token := jwt.NewWithClaims(method, c)
	if kid != "" {
		token.Header["kid"] = kid
	}
	return must(token.SignedString(key))(t)
}

// expect wants alice or, with a cause, an error that names it.
func expect(t *testing.T, cause string) func(string, error) {
	return func(user string, err error) {
		t.Helper()
		if cause == "" && (err != nil || user != alice) || cause != "" && (err == nil || !strings.Contains(err.Error(), cause)) {
			t.Errorf("got %q, %v; want the error %q", user, err, cause)
		}
	}
}

func TestRemoteChecksEveryClaim(t *testing.T) {
	o, r := newOutside("mcptt")
	ec, es256, rsa := o.addKey(t, "ec"), jwt.SigningMethodES256, newSite(t)
	o.keys = append(o.keys, jwk{Type: "oct", ID: "shared"}, jwk{Type: "RSA", ID: "short", N: "AQAB", E: "AQAB"}, rsa.public)
	stranger := new(outside).addKey(t, "")
	with := func(name string, value any) string { return mint(t, es256, ec, "ec", jwt.MapClaims{name: value}) }
	for name, c := range map[string]struct{ token, cause string }{
		"EC":               {with("sub", "a"), ""},
		"RSA":              {mint(t, jwt.SigningMethodRS256, rsa.key, rsa.public.ID, nil), ""},
		"no kid":           {mint(t, es256, ec, "", nil), ""},
		"old scope":        {with("scope", "3gpp:mcptt:ptt_server"), ""},
		"scope as a list":  {with("scope", []string{"openid", "3gpp:mc:ptt_service"}), ""},
		"expired":          {with("exp", time.Now().Add(-time.Minute).Unix()), "expired"},
		"not yet valid":    {with("nbf", time.Now().Add(time.Hour).Unix()), "not valid yet"},
		"no exp":           {with("exp", nil), "exp claim is required"},
		"other issuer":     {with("iss", "https://id.example.net"), "invalid issuer"},
		"no issuer":        {with("iss", nil), "iss claim is required"},
		"other audience":   {with("aud", "mail"), "invalid audience"},
		"video only":       {with("scope", "openid 3gpp:mc:video_service"), "lacks the scope"},
		"no user":          {with("mcptt_id", nil), "no mcptt_id"},
		"a stranger's key": {mint(t, es256, stranger, "ec", nil), "signature is invalid"},
		"unknown kid":      {mint(t, es256, stranger, "x", nil), `no key "x"`},
		"a short key":      {mint(t, jwt.SigningMethodRS256, rsa.key, "short", nil), `no key "short"`},
		"none":             {mint(t, jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, "ec", nil), "signing method none"},
		"HMAC":             {mint(t, jwt.SigningMethodHS256, rsa.key.N.Bytes(), rsa.public.ID, nil), "signing method HS256"},
		"rubbish":          {"a.b", "malformed"},
		"huge":             {strings.Repeat("a", maxToken+1), "longer than"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, c.cause)(r.Verify(t.Context(), c.token)) })
	}
}

func TestRemoteFollowsRotationAndOutlastsOutages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, r := newOutside("")
		ctx := t.Context()
		first := mint(t, jwt.SigningMethodES256, o.addKey(t, "1"), "1", nil)
		o.down = true
		expect(t, "cannot be reached")(r.Verify(ctx, first))
		o.down = false
		expect(t, "")(r.Verify(ctx, first))
		expect(t, "")(r.Verify(ctx, first))
		if o.fetches != 1 {
			t.Errorf("%d fetches for one key", o.fetches)
		}

		second := mint(t, jwt.SigningMethodES256, o.addKey(t, "2"), "2", nil)
		expect(t, "")(r.Verify(ctx, second))
		o.keys, o.down = o.keys[1:], true
		time.Sleep(maxKeyAge + time.Second)
		expect(t, "")(r.Verify(ctx, first))
		o.down = false
		expect(t, `no key "1"`)(r.Verify(ctx, first))
		expect(t, "")(r.Verify(ctx, second))

		time.Sleep(time.Minute)
		o.fetches = 0
		for range 50 {
			expect(t, `no key "1"`)(r.Verify(ctx, first))
		}
		if o.fetches != fetchBurst {
			t.Errorf("50 tokens with an unknown key caused %d fetches", o.fetches)
		}
	})
}

func TestRemoteRefusesDiscoveryOfAnotherIssuer(t *testing.T) {
	o, r := newOutside("")
	var log strings.Builder
	r = NewRemote(RemoteConfig{Issuer: r.config.Issuer, Transport: o, Log: zerolog.New(&log)})
	o.issuer = "https://id.example.net"
	token := mint(t, jwt.SigningMethodES256, o.addKey(t, "1"), "1", nil)
	expect(t, "cannot be reached")(r.Verify(t.Context(), token))
	if !strings.Contains(log.String(), "names the issuer") {
		t.Errorf("the log does not give the cause: %s", &log)
	}
	direct := NewRemote(RemoteConfig{Issuer: otherIssuer, JWKSURL: otherIssuer + "/jwks", Transport: o})
	expect(t, "")(direct.Verify(t.Context(), token))
}

func TestAuthorityTakesBothProviders(t *testing.T) {
	o, r := newOutside("")
	s := newSite(t)
	key, both := o.addKey(t, "1"), Authority{BuiltIn: s.Provider, Remote: r}
	expect(t, "")(both.Verify(t.Context(), mint(t, jwt.SigningMethodES256, key, "1", nil)))
	expect(t, "")(both.Verify(t.Context(), s.tokens().Access))
	expect(t, "signature is invalid")(both.Verify(t.Context(), mint(t, jwt.SigningMethodES256, key, "1", jwt.MapClaims{"iss": issuer})))
}
