package oidc

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/internal/throttle"
)

// The provider's paths, below its issuer.
const (
	authorizePath = "/login/authorize"
	tokenPath     = "/login/token"
	keysPath      = "/login/keys"
)

const (
	acrPassword = "3gpp:acr:password"
	maxForm     = 16 << 10
)

// offeredScopes are those that it grants. Clients also ask for video and data, and go without.
var offeredScopes = scopes{
	"openid", ServiceScope, "3gpp:mc:ptt_config_management_service", "3gpp:mc:ptt_group_management_service",
	oldServiceScope, "3gpp:mcptt:config_management_server", "3gpp:mcptt:group_management_server",
}

// ProviderConfig is what a [Provider] is made from.
type ProviderConfig struct {
	// Issuer is the URL at which clients reach the provider, with no slash at its end.
	Issuer string
	// Domain is named on the login page.
	Domain string
	// Clients holds each client ID's redirect URIs; default [DefaultClients].
	Clients map[string][]string
	// TokenLifetime is that of access and ID tokens; default an hour.
	TokenLifetime time.Duration
	// Account returns the MCPTT ID that a typed name or an ID stands for, and
	// its password. A user who is unknown, or may not log in here, has none.
	Account func(name string) (id, password string)

	Store store.Store
	Log   zerolog.Logger
}

// Provider is a small OpenID provider: the authorisation code flow with PKCE, for public clients.
type Provider struct {
	config ProviderConfig
	key    *rsa.PrivateKey
	public jwk
	secret []byte
	codes  codes

	guesses throttle.Guesses
}

// keyRecord is in the store, so that tokens outlive a restart and a failover.
type keyRecord struct {
	RSA    []byte `json:"rsa"`    // PKCS #1
	Secret []byte `json:"secret"` // for what only we read
}

const keyTable store.Table[keyRecord] = "login-keys"

// NewProvider reads its keys from the store, or makes and saves them.
func NewProvider(ctx context.Context, config ProviderConfig) (*Provider, error) {
	config.TokenLifetime = cmp.Or(config.TokenLifetime, time.Hour)
	if len(config.Clients) == 0 {
		config.Clients = DefaultClients
	}
	record, err := loadKeys(ctx, config.Store)
	if err != nil {
		return nil, fmt.Errorf("the login signing key: %w", err)
	}
	key, err := x509.ParsePKCS1PrivateKey(record.RSA)
	if err != nil {
		return nil, fmt.Errorf("the login signing key is %w: %w", store.ErrDamaged, err)
	}
	return &Provider{config: config, key: key, public: jwkOf(&key.PublicKey), secret: record.Secret}, nil
}

func loadKeys(ctx context.Context, s store.Store) (record keyRecord, err error) {
	if err := keyTable.Each(ctx, s, func(_ string, stored keyRecord) { record = stored }); err != nil || record.RSA != nil {
		return record, err
	}
	key, err := rsa.GenerateKey(rand.Reader, rsaBits)
	if err != nil {
		return record, err
	}
	record = keyRecord{RSA: x509.MarshalPKCS1PrivateKey(key), Secret: make([]byte, sha256.Size)}
	_, _ = rand.Read(record.Secret) // it cannot fail
	return record, s.Submit(keyTable.Put("current", record)).Wait()
}

// Routes adds the provider's paths to mux.
func (p *Provider) Routes(mux *http.ServeMux) {
	mux.HandleFunc("GET "+discoveryPath, p.describe)
	mux.HandleFunc("GET "+keysPath, func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, jwks{Keys: []jwk{p.public}})
	})
	authorize := http.MaxBytesHandler(http.HandlerFunc(p.authorize), maxForm)
	mux.Handle("GET "+authorizePath, authorize)
	mux.Handle("POST "+authorizePath, authorize)
	mux.Handle("POST "+tokenPath, http.MaxBytesHandler(http.HandlerFunc(p.exchange), maxForm))
}

func (p *Provider) discovery() discovery {
	issuer := p.config.Issuer
	return discovery{Issuer: issuer, Authorization: issuer + authorizePath, Token: issuer + tokenPath, JWKSURL: issuer + keysPath}
}

func (p *Provider) describe(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, struct {
		discovery
		Scopes        []string `json:"scopes_supported"`
		ResponseTypes []string `json:"response_types_supported"`
		GrantTypes    []string `json:"grant_types_supported"`
		SubjectTypes  []string `json:"subject_types_supported"`
		Signatures    []string `json:"id_token_signing_alg_values_supported"`
		ClientAuth    []string `json:"token_endpoint_auth_methods_supported"`
		Challenges    []string `json:"code_challenge_methods_supported"`
		ACRs          []string `json:"acr_values_supported"`
	}{
		discovery: p.discovery(),
		Scopes:    offeredScopes, ResponseTypes: []string{"code"}, GrantTypes: []string{byCode, byRefresh},
		SubjectTypes: []string{"public"}, Signatures: []string{p.public.Algorithm}, ClientAuth: []string{"none"},
		Challenges: []string{"S256"}, ACRs: []string{acrPassword},
	})
}

// Verify returns the MCPTT ID that one of its own access tokens stands for.
func (p *Provider) Verify(token string) (string, error) {
	c, err := parseAccessToken(token, p.config.Issuer, "", func(*jwt.Token) (any, error) { return &p.key.PublicKey, nil })
	if err != nil {
		return "", err
	}
	return c.MCPTTID, p.checkCredential(c)
}

// credential stands for a password without giving it away to offline guessing.
func (p *Provider) credential(id, password string) string {
	mac := hmac.New(sha256.New, p.secret)
	mac.Write([]byte(id + "\x00" + password))
	return base64URL.EncodeToString(mac.Sum(nil)[:16])
}

// checkCredential is what lets a new password lock out a lost handset at once.
func (p *Provider) checkCredential(c *claims) error {
	if c.Credential != p.credential(p.config.Account(c.MCPTTID)) {
		return errors.New("the user has been removed, or has a new password")
	}
	return nil
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // the client has gone
}

// failure is an error response of RFC 6749 (§4.1.2.1, §5.2).
type failure struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`
}
