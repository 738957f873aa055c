package oidc

import (
	"crypto/hmac"
	_ "embed" // the login page
	"fmt"
	"html/template"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// DefaultClient is the client ID that the MCOP client goes by.
const DefaultClient = "mcptt_client"

// LoopbackRedirect is for a program on the user's own device, at any port (RFC 8252 §7.3).
const LoopbackRedirect = "http://127.0.0.1/callback"

// DefaultClients sends codes only where they stay on the device: to loopback or an app's own scheme.
var DefaultClients = map[string][]string{
	DefaultClient: {LoopbackRedirect, "http://[::1]/callback", "mcptt://organization.org/cb"},
}

const maxNonce = 512

//go:embed login.html
var loginHTML string

var loginPage = template.Must(template.New("login").Parse(loginHTML))

// carried are the parameters that the form sends back, so that nothing is kept for a stranger.
var carried = []string{"response_type", "client_id", "redirect_uri", "scope", "state", "nonce", "code_challenge", "code_challenge_method"}

type page struct {
	Domain, Problem, Username string
	Hidden                    map[string]string // nil leaves out the form
}

// authorize serves the authentication request (TS 24.482 §6.3.1), and the form that answers it.
func (p *Provider) authorize(w http.ResponseWriter, r *http.Request) {
	if err := r.ParseForm(); err != nil {
		p.show(w, http.StatusBadRequest, page{Problem: "The request cannot be read: " + err.Error()})
		return
	}
	form := r.Form
	// These faults are shown rather than sent on, since the address cannot be trusted (RFC 6749 §4.1.2.1).
	registered, known := p.config.Clients[form.Get("client_id")]
	redirect, err := url.Parse(form.Get("redirect_uri"))
	switch {
	case !known:
		p.show(w, http.StatusBadRequest, page{Problem: fmt.Sprintf("The client_id %.80q is not in login.clients.", form.Get("client_id"))})
		return
	case err != nil || !slices.Contains(registered, form.Get("redirect_uri")) && !slices.Contains(registered, withoutLoopbackPort(*redirect)):
		p.show(w, http.StatusBadRequest, page{Problem: fmt.Sprintf("The redirect_uri %.200q is not in login.clients.", form.Get("redirect_uri"))})
		return
	}
	granted, refused := checkRequest(form)
	var code string
	if refused == nil {
		grant, ok := p.logIn(w, r)
		if !ok {
			return
		}
		grant.Scope = granted
		code, refused = p.codes.issue(authorization{grant: grant, redirect: strings.Clone(form.Get("redirect_uri")), challenge: strings.Clone(form.Get("code_challenge"))})
	}
	answer := redirect.Query()
	if refused != nil {
		answer.Set("error", refused.Code)
		answer.Set("error_description", refused.Description)
	} else {
		answer.Set("code", code)
	}
	if form.Has("state") {
		answer.Set("state", form.Get("state"))
	}
	redirect.RawQuery = answer.Encode()
	w.Header().Set("Cache-Control", "no-store")
	http.Redirect(w, r, redirect.String(), http.StatusFound)
}

func withoutLoopbackPort(u url.URL) string {
	if ip, err := netip.ParseAddr(u.Hostname()); err == nil && ip.IsLoopback() {
		u.Host = strings.TrimSuffix(u.Host, ":"+u.Port())
	}
	return u.String()
}

// checkRequest returns the scopes that a request would be granted.
func checkRequest(form url.Values) (scopes, *failure) {
	asked := strings.Fields(form.Get("scope"))
	switch {
	case form.Get("response_type") != "code":
		return nil, &failure{"unsupported_response_type", "response_type must be code"}
	case form.Get("code_challenge_method") != "S256" || len(form.Get("code_challenge")) != len(s256("")):
		return nil, &failure{"invalid_request", "PKCE is required, with code_challenge_method S256"}
	case len(form.Get("nonce")) > maxNonce:
		return nil, &failure{"invalid_request", "the nonce is too long"}
	case !slices.Contains(asked, "openid"):
		return nil, &failure{"invalid_scope", "the scope must include openid"}
	case form.Get("prompt") == "none":
		return nil, &failure{"login_required", "every login asks for the password"}
	}
	return slices.DeleteFunc(slices.Clone(offeredScopes), func(s string) bool { return !slices.Contains(asked, s) }), nil
}

// logIn returns who has given the right password. Otherwise it shows the form.
func (p *Provider) logIn(w http.ResponseWriter, r *http.Request) (grant claims, ok bool) {
	form := page{Username: r.PostForm.Get("username"), Hidden: map[string]string{}}
	for _, name := range carried {
		if r.Form.Has(name) {
			form.Hidden[name] = r.Form.Get(name)
		}
	}
	if !r.PostForm.Has("password") {
		p.show(w, http.StatusOK, form)
		return grant, false
	}
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	id, password := p.config.Account(strings.TrimSpace(form.Username))
	credential := p.credential(id, password)
	right := hmac.Equal([]byte(credential), []byte(p.credential(id, r.PostForm.Get("password")))) && password != ""
	switch wait := p.guesses.Attempt(peer.Addr(), id, right); {
	case wait > 0:
		seconds := strconv.Itoa(int(wait/time.Second) + 1)
		w.Header().Set("Retry-After", seconds)
		form.Problem = "Too many failed logins. Try again in " + seconds + " seconds."
		p.show(w, http.StatusTooManyRequests, form)
	case !right:
		p.config.Log.Info().Str("user", fmt.Sprintf("%.255s", id)).Stringer("from", peer.Addr()).Msg("login refused")
		form.Problem = "The user name or password is wrong."
		p.show(w, http.StatusForbidden, form)
	default:
		p.config.Log.Debug().Str("user", id).Stringer("from", peer.Addr()).Msg("logged in")
		return claims{MCPTTID: id, Credential: credential, ClientID: strings.Clone(r.Form.Get("client_id")), Nonce: strings.Clone(r.Form.Get("nonce"))}, true
	}
	return grant, false
}

func (p *Provider) show(w http.ResponseWriter, status int, content page) {
	content.Domain = p.config.Domain
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Cache-Control", "no-store")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'")
	w.WriteHeader(status)
	_ = loginPage.Execute(w, content) // the client has gone
}
