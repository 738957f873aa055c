package oidc

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/golang-jwt/jwt/v5"
	"github.com/rs/zerolog"
)

const (
	discoveryPath = "/.well-known/openid-configuration"
	maxFetched    = 1 << 20
)

// RemoteConfig names an operator's provider.
type RemoteConfig struct {
	Issuer       string
	DiscoveryURL string // default Issuer + /.well-known/openid-configuration
	JWKSURL      string // default what discovery gives
	Audience     string // if set, tokens must be meant for it
	Transport    http.RoundTripper
	Log          zerolog.Logger
}

// Remote checks tokens against the keys that a provider publishes. It fetches
// them when first needed, and keeps the last ones through an outage.
type Remote struct {
	config    RemoteConfig
	discovery cache[discovery]
	keys      cache[keyring]
}

// NewRemote sends nothing yet.
func NewRemote(config RemoteConfig) *Remote {
	config.DiscoveryURL = cmp.Or(config.DiscoveryURL, strings.TrimSuffix(config.Issuer, "/")+discoveryPath)
	r := &Remote{config: config}
	r.discovery.init(r.discover, config.Log)
	r.keys.init(r.fetchKeys, config.Log)
	return r
}

// Verify returns the MCPTT ID that an access token stands for.
func (r *Remote) Verify(ctx context.Context, token string) (string, error) {
	c, err := parseAccessToken(token, r.config.Issuer, r.config.Audience, func(t *jwt.Token) (any, error) {
		kid, _ := t.Header["kid"].(string)
		ring, err := r.keys.get(ctx, func(ring keyring) bool { return len(ring[kid]) > 0 })
		if err == nil && len(ring[kid]) == 0 {
			err = fmt.Errorf("the provider has no key %.60q", kid)
		}
		return jwt.VerificationKeySet{Keys: ring[kid]}, err
	})
	if err != nil {
		return "", err
	}
	return c.MCPTTID, nil
}

func (r *Remote) discovered(ctx context.Context) (discovery, error) {
	return r.discovery.get(ctx, func(discovery) bool { return true })
}

func (r *Remote) discover(ctx context.Context) (discovery, error) {
	d, err := getJSON[discovery](ctx, r.config.Transport, r.config.DiscoveryURL)
	switch {
	case err != nil:
	case d.Issuer != r.config.Issuer: // OpenID Connect Discovery §4.3
		err = fmt.Errorf("%s names the issuer %q, not %q", r.config.DiscoveryURL, d.Issuer, r.config.Issuer)
	case downgrades(r.config.DiscoveryURL, d.JWKSURL):
		err = fmt.Errorf("%s gives its keys at %q, without TLS", r.config.DiscoveryURL, d.JWKSURL)
	}
	return d, err
}

func downgrades(from, to string) bool {
	return strings.HasPrefix(from, "https:") && !strings.HasPrefix(to, "https:")
}

func (r *Remote) fetchKeys(ctx context.Context) (keyring, error) {
	url := r.config.JWKSURL
	if url == "" {
		d, err := r.discovered(ctx)
		if err != nil {
			return nil, err
		}
		url = d.JWKSURL
	}
	set, err := getJSON[jwks](ctx, r.config.Transport, url)
	if err != nil {
		return nil, err
	}
	if set.Keys == nil {
		return nil, fmt.Errorf("%s is not a key set", url)
	}
	ring, skipped := set.keyring()
	if len(ring) == 0 {
		r.config.Log.Warn().Err(skipped).Str("url", url).Msg("the identity provider has no usable key")
	}
	return ring, nil
}

func getJSON[T any](ctx context.Context, transport http.RoundTripper, url string) (value T, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return value, err
	}
	req.Close = true // the next is minutes away
	client := http.Client{Transport: transport, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) > 3 || downgrades(url, next.URL.String()) {
			return http.ErrUseLastResponse
		}
		return nil
	}}
	res, err := client.Do(req)
	if err != nil {
		return value, err
	}
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK {
		return value, fmt.Errorf("%s answers %s", url, res.Status)
	}
	if err := json.NewDecoder(io.LimitReader(res.Body, maxFetched)).Decode(&value); err != nil {
		return value, fmt.Errorf("%s: %w", url, err)
	}
	return value, nil
}
