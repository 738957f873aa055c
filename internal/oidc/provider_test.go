package oidc

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

const (
	issuer = "https://ptt.example.org"
	// From RFC 7636 Appendix B.
	verifier, challenge = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
	redirect            = "http://127.0.0.1:49152/callback"
)

// sharedKeys spares each test the making of an RSA key.
var sharedKeys = sync.OnceValues(func() (keyRecord, error) { return loadKeys(context.Background(), store.NewMemory()) })

type site struct {
	*Provider
	t         *testing.T
	mux       *http.ServeMux
	passwords map[string]string
	from      string
}

func newSite(t *testing.T) *site {
	st := store.NewMemory()
	must(0, st.Submit(keyTable.Put("current", must(sharedKeys())(t))).Wait())(t)
	return openSite(t, st)
}

func openSite(t *testing.T, st store.Store) *site {
	s := &site{t: t, mux: http.NewServeMux(), passwords: map[string]string{alice: "secret"}, from: "192.0.2.1:1"}
	s.Provider = must(NewProvider(t.Context(), ProviderConfig{Issuer: issuer, Store: st, Account: func(id string) (string, string) { return id, s.passwords[id] }}))(t)
	s.Routes(s.mux)
	return s
}

type fields map[string]string

func (s *site) post(path string, base, changed fields) *httptest.ResponseRecorder {
	maps.Copy(base, changed)
	form := url.Values{}
	for name, value := range base {
		form.Set(name, value)
	}
	r, w := httptest.NewRequest(http.MethodPost, path, strings.NewReader(form.Encode())), httptest.NewRecorder()
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	r.RemoteAddr = s.from
	s.mux.ServeHTTP(w, r)
	return w
}

func (s *site) logIn(changed fields) (*httptest.ResponseRecorder, url.Values) {
	w := s.post(authorizePath, fields{
		"response_type": "code", "client_id": "mcptt_client", "redirect_uri": redirect, "state": "st", "nonce": "n1",
		"scope": "openid 3gpp:mc:ptt_service 3gpp:mc:video_service", "code_challenge": challenge, "code_challenge_method": "S256",
		"username": alice, "password": "secret",
	}, changed)
	return w, must(url.Parse(w.Header().Get("Location")))(s.t).Query()
}

func (s *site) code() string {
	_, answer := s.logIn(nil)
	return answer.Get("code")
}

func (s *site) redeem(changed fields) (issued tokens, refusal string) {
	w := s.post(tokenPath, fields{"grant_type": byCode, "client_id": "mcptt_client", "redirect_uri": redirect, "code_verifier": verifier}, changed)
	if w.Code != http.StatusOK {
		return issued, w.Body.String()
	}
	must(0, json.Unmarshal(w.Body.Bytes(), &issued))(s.t)
	return issued, ""
}

func (s *site) tokens() tokens {
	s.t.Helper()
	issued, refusal := s.redeem(fields{"code": s.code()})
	if refusal != "" {
		s.t.Fatal(refusal)
	}
	return issued
}

func (s *site) refuses(cause string, changed fields) {
	s.t.Helper()
	if _, refusal := s.redeem(changed); !strings.Contains(refusal, cause) {
		s.t.Errorf("got %q, want %q", refusal, cause)
	}
}

func (s *site) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	s.mux.ServeHTTP(w, r)
	return w.Result(), nil
}

func TestProviderIssuesTokensThatItsPublishedKeysVerify(t *testing.T) {
	s := newSite(t)
	issued := s.tokens()
	expect(t, "")(NewRemote(RemoteConfig{Issuer: issuer, Transport: s}).Verify(t.Context(), issued.Access))
	expect(t, "")(s.Verify(issued.Access))
	expect(t, "lacks the scope")(s.Verify(issued.ID))
	expect(t, "signing method HS256")(s.Verify(issued.Refresh))
	s.refuses("signing method RS256", fields{"grant_type": byRefresh, byRefresh: issued.Access})

	id := jwt.MapClaims{}
	must(jwt.ParseWithClaims(issued.ID, id, func(*jwt.Token) (any, error) { return &s.key.PublicKey, nil },
		jwt.WithAudience("mcptt_client"), jwt.WithSubject(alice), jwt.WithIssuedAt(), jwt.WithValidMethods([]string{"RS256"})))(t)
	if id["nonce"] != "n1" || id["mcptt_id"] != alice || issued.Scope.String() != "openid 3gpp:mc:ptt_service" || issued.ExpiresIn != 3600 {
		t.Errorf("ID token %v, scope %q, expires_in %d", id, issued.Scope, issued.ExpiresIn)
	}
}

func TestProviderRefusesBadAuthenticationRequests(t *testing.T) {
	s := newSite(t)
	for _, c := range []struct {
		name, value string
		status      int
		error       string // sent to the redirect URI
	}{
		{"client_id", "other", 400, ""},
		{"redirect_uri", "https://example.net/callback", 400, ""},
		{"redirect_uri", "http://127.0.0.1:80@example.net/callback", 400, ""},
		{"redirect_uri", "http://127.0.0.1:49152/other", 400, ""},
		{"response_type", "token", 302, "unsupported_response_type"},
		{"code_challenge_method", "plain", 302, "invalid_request"},
		{"code_challenge", "", 302, "invalid_request"},
		{"scope", "3gpp:mc:ptt_service", 302, "invalid_scope"},
		{"state", strings.Repeat("s", maxForm), 400, ""},
		{"password", "wrong", 403, ""},
		{"username", `"><script>`, 403, ""},
	} {
		w, answer := s.logIn(fields{c.name: c.value})
		if w.Code != c.status || answer.Get("error") != c.error || answer.Has("code") || strings.Contains(w.Body.String(), "<script>") {
			t.Errorf("%s=%.50s: %d, %v, %s", c.name, c.value, w.Code, answer, w.Body)
		}
	}
	if w, _ := s.logIn(fields{"username": "sip:tokenonly@county.example.org", "password": ""}); w.Code != http.StatusForbidden {
		t.Errorf("a user with no password got %d", w.Code)
	}
}

func TestCodesAreSingleUseShortLivedAndBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		code := s.code()
		s.refuses("code_verifier", fields{"code": code, "code_verifier": challenge})
		s.refuses("unknown, used or expired", fields{"code": code})
		s.refuses("redirect_uri", fields{"code": s.code(), "redirect_uri": LoopbackRedirect})
		s.refuses("another client", fields{"code": s.code(), "client_id": "other"})
		s.refuses("unsupported_grant_type", fields{"grant_type": "password"})

		for range maxCodesPerUser {
			code = s.code()
		}
		if _, answer := s.logIn(nil); answer.Get("error") != "temporarily_unavailable" {
			t.Errorf("past the limit: %v", answer)
		}
		time.Sleep(codeLifetime + time.Second)
		s.refuses("unknown, used or expired", fields{"code": code})
		if s.tokens(); len(s.codes.waiting) != 0 {
			t.Errorf("%d codes are kept", len(s.codes.waiting))
		}
	})
}

func TestGuessingIsThrottled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		for range 10 {
			s.logIn(fields{"password": "guess"})
		}
		if w, answer := s.logIn(nil); w.Code != http.StatusTooManyRequests || w.Header().Get("Retry-After") == "" || answer.Has("code") {
			t.Errorf("the eleventh try got %d", w.Code)
		}
		guesser := s.from
		s.from = "192.0.2.2:1"
		s.tokens()
		s.from = guesser
		time.Sleep(time.Minute)
		s.tokens()
	})
}

func TestRefreshEndsWithTheLoginOrThePassword(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		old := s.tokens()
		time.Sleep(loginLifetime - time.Hour)
		expect(t, "expired")(s.Verify(old.Access))
		renewed, _ := s.redeem(fields{"grant_type": byRefresh, byRefresh: old.Refresh})
		expect(t, "")(s.Verify(renewed.Access))
		time.Sleep(2 * time.Hour)
		s.refuses("expired", fields{"grant_type": byRefresh, byRefresh: renewed.Refresh})

		fresh := s.tokens()
		s.passwords[alice] = "another"
		expect(t, "new password")(s.Verify(fresh.Access))
		s.refuses("new password", fields{"grant_type": byRefresh, byRefresh: fresh.Refresh})
	})
}

func TestTheKeyLivesInTheStore(t *testing.T) {
	st := store.NewMemory()
	token := openSite(t, st).tokens().Access
	expect(t, "")(openSite(t, st).Verify(token))
	expect(t, "signature is invalid")(newSite(t).Verify(token))
}
