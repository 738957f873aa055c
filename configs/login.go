package configs

import (
	"cmp"
	"net/url"
	"reflect"
	"strings"
	"time"
)

// Login lets clients use access tokens and read their documents. It is off without BuiltIn or Issuer.
type Login struct {
	// Listen moves login and documents off the API's listener.
	Listen string    `json:"listen"`
	TLS    ServerTLS `json:"tls"`
	// URL is where clients reach them; default the listener's address.
	URL string `json:"url"`

	// BuiltIn issues tokens here, against the users' passwords.
	BuiltIn       bool          `json:"built_in"`
	Clients       []LoginClient `json:"clients,omitempty"`
	TokenLifetime Duration      `json:"token_lifetime"`

	// Issuer names the operator's OpenID provider.
	Issuer       string `json:"issuer"`
	DiscoveryURL string `json:"discovery_url"`
	JWKSURL      string `json:"jwks_url"`
	Audience     string `json:"audience"`
	CA           Path   `json:"ca"`
}

// LoginClient is an app that may use the built-in provider.
type LoginClient struct {
	ID           string   `json:"id"`
	RedirectURIs []string `json:"redirect_uris"`
}

func (l *Login) settle(r report, api API) {
	if !l.BuiltIn && l.Issuer == "" {
		r.require(reflect.ValueOf(*l).IsZero(), "it needs built_in: true, an issuer, or both")
		return
	}
	l.settleBuiltIn(r)
	r.at("issuer").require(l.Issuer != "" || l.DiscoveryURL+l.JWKSURL+l.Audience+string(l.CA) == "", "it is required with discovery_url, jwks_url, audience and ca")
	providerURL(r.at("issuer"), l.Issuer)
	providerURL(r.at("discovery_url"), l.DiscoveryURL)
	providerURL(r.at("jwks_url"), l.JWKSURL)
	l.TLS.check(r.at("tls"))
	r.at("tls").require(l.Listen != "" || l.TLS == ServerTLS{}, "it needs login.listen; without that, api.tls applies")
	secure := l.TLS.Cert != "" || l.Listen == "" && api.TLS.Cert != ""
	if l.Listen != "" {
		hostPort(r.at("listen"), l.Listen)
	}
	address, ok := splitHostPort(cmp.Or(l.Listen, api.Listen))
	if l.URL = strings.TrimRight(l.URL, "/"); l.URL == "" {
		r.at("url").require(!ok || !ipOf(address.Host).IsUnspecified(), "it is required when listening on every address, to tell clients where to come")
	} else if webAddress(r.at("url"), l.URL) {
		r.at("url").require(!strings.ContainsAny(l.URL, "?#"), "it cannot have a query or a fragment")
		secure = strings.HasPrefix(l.URL, "https:") // perhaps at a proxy
	}
	if !secure && !ipOf(address.Host).IsLoopback() {
		r.warn("without TLS, passwords and tokens cross the network in the clear")
	}
}

func (l *Login) settleBuiltIn(r report) {
	if !l.BuiltIn {
		r.at("built_in").require(len(l.Clients) == 0 && l.TokenLifetime == 0, "it must be true with clients and token_lifetime")
		return
	}
	l.TokenLifetime = cmp.Or(l.TokenLifetime, Duration(time.Hour))
	r.at("token_lifetime").require(l.TokenLifetime >= Duration(time.Second), "%v is under 1s", l.TokenLifetime)
	ids := firsts[string]{}
	for i, client := range l.Clients {
		at := r.at("clients").item(i)
		at.at("id").given(client.ID != "")
		ids.note(at.at("id"), client.ID)
		at.at("redirect_uris").given(len(client.RedirectURIs) > 0)
		for j, text := range client.RedirectURIs {
			u, err := url.Parse(text)
			at.at("redirect_uris").item(j).require(err == nil && u.IsAbs() && u.Fragment == "", "%.80q is not an absolute URI without a fragment", text)
		}
	}
}

// providerURL insists on TLS, since whoever can change the keys on their way can log in as anybody.
func providerURL(r report, text string) {
	if text != "" && webAddress(r, text) {
		u, _ := url.Parse(text)
		r.require(u.Scheme == "https" || ipOf(u.Hostname()).IsLoopback(), "it must be an https URL, except on loopback")
	}
}
