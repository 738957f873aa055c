package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/crosspatch-iwf/crosspatch/internal/oidc"
)

const loginScope = "openid " + oidc.ServiceScope + " 3gpp:mc:ptt_config_management_service 3gpp:mc:ptt_group_management_service"

// LoginConfig says where and as whom to log in.
type LoginConfig struct {
	Provider           Provider
	Username, Password string
	ClientID           string       // default mcptt_client
	RedirectURI        string       // default http://127.0.0.1/callback; it is never opened
	HTTP               *http.Client // default [http.DefaultClient]
}

// Provider is an OpenID provider, as [Documents.Provider] names it.
type Provider struct{ AuthorizationEndpoint, TokenEndpoint string }

// Login is a user's standing with a provider.
type Login struct {
	cfg  LoginConfig
	user string

	turn            turn // guards the rest
	access, refresh string
	renewAt         time.Time // zero for never
}

// LogIn runs the authorisation code flow with PKCE (TS 24.482 §6.2.1). The
// provider must ask for the name and password in one plain HTML form.
func LogIn(ctx context.Context, cfg LoginConfig) (*Login, error) {
	cfg.ClientID, cfg.RedirectURI = cmp.Or(cfg.ClientID, oidc.DefaultClient), cmp.Or(cfg.RedirectURI, oidc.LoopbackRedirect)
	cfg.HTTP = cmp.Or(cfg.HTTP, http.DefaultClient)
	l := &Login{cfg: cfg, turn: newTurn()}
	if err := l.logIn(ctx); err != nil {
		return nil, fmt.Errorf("logging in: %w", err)
	}
	claims := jwt.MapClaims{} // it is for the server to check
	_, _, _ = jwt.NewParser().ParseUnverified(l.access, claims)
	if l.user, _ = claims["mcptt_id"].(string); l.user == "" {
		return nil, errors.New("logging in: the access token has no mcptt_id claim")
	}
	return l, nil
}

// User returns the MCPTT ID in the access token.
func (l *Login) User() string { return l.user }

// Token returns an access token, renewed once half its life has passed. It suits [Config.TokenSource].
func (l *Login) Token(ctx context.Context) (string, error) {
	if err := l.turn.take(ctx); err != nil {
		return "", err
	}
	defer l.turn.done()
	if l.renewAt.IsZero() || time.Now().Before(l.renewAt) {
		return l.access, nil
	}
	if l.refresh == "" || l.exchange(ctx, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {l.refresh}}) != nil {
		if err := l.logIn(ctx); err != nil {
			return "", fmt.Errorf("logging in again: %w", err)
		}
	}
	return l.access, nil
}

func (l *Login) logIn(ctx context.Context) error {
	target, err := url.Parse(l.cfg.Provider.AuthorizationEndpoint)
	if err != nil {
		return err
	}
	verifier, state := rand.Text()+rand.Text(), rand.Text()
	challenge := sha256.Sum256([]byte(verifier))
	query := target.Query()
	for name, value := range map[string]string{
		"response_type": "code", "client_id": l.cfg.ClientID, "redirect_uri": l.cfg.RedirectURI, "scope": loginScope, "state": state,
		"acr_values": "3gpp:acr:password", "code_challenge": base64.RawURLEncoding.EncodeToString(challenge[:]), "code_challenge_method": "S256",
	} {
		query.Set(name, value)
	}
	target.RawQuery = query.Encode()
	switch answer, err := l.authorize(ctx, target.String()); {
	case err != nil:
		return err
	case answer.Get("state") != state:
		return errors.New("the provider answered another request: the state differs")
	case answer.Has("error"):
		return fmt.Errorf("%s: %s", answer.Get("error"), answer.Get("error_description"))
	default:
		return l.exchange(ctx, url.Values{
			"grant_type": {"authorization_code"}, "code": {answer.Get("code")}, "redirect_uri": {l.cfg.RedirectURI}, "code_verifier": {verifier},
		})
	}
}

// authorize plays the browser, and returns the query that the provider sends to the redirect URI.
func (l *Login) authorize(ctx context.Context, target string) (answer url.Values, err error) {
	browser := *l.cfg.HTTP
	browser.Jar, _ = cookiejar.New(nil) // it fails on no options
	browser.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		if strings.HasPrefix(next.URL.String(), l.cfg.RedirectURI) {
			answer = next.URL.Query()
		}
		if answer != nil || len(via) > 10 {
			return http.ErrUseLastResponse
		}
		return nil
	}
	res, err := fetch(ctx, &browser, target, nil, nil)
	if err != nil || answer != nil {
		return answer, err
	}
	form := readLoginPage(res)
	if err := form.fill(l.cfg.Username, l.cfg.Password); err != nil {
		return nil, err
	}
	if res, err = fetch(ctx, &browser, form.action.String(), nil, form.values); err != nil || answer != nil {
		return answer, err
	}
	return nil, fmt.Errorf("the provider refused: %s", cmp.Or(readLoginPage(res).alert, "it showed another page, with status "+res.status))
}

// exchange makes a token request.
func (l *Login) exchange(ctx context.Context, grant url.Values) error {
	grant.Set("client_id", l.cfg.ClientID)
	res, err := fetch(ctx, l.cfg.HTTP, l.cfg.Provider.TokenEndpoint, nil, grant)
	if err != nil {
		return err
	}
	var tokens struct {
		Access    string      `json:"access_token"`
		Refresh   string      `json:"refresh_token"`
		ExpiresIn json.Number `json:"expires_in"`
	}
	if json.Unmarshal(res.data, &tokens) != nil || tokens.Access == "" {
		return fmt.Errorf("no access token: %w", res.refusal())
	}
	l.access, l.refresh, l.renewAt = tokens.Access, cmp.Or(tokens.Refresh, l.refresh), time.Time{}
	if life := parseSeconds(tokens.ExpiresIn.String()); life > 0 {
		l.renewAt = time.Now().Add(life / 2)
	}
	return nil
}

// token returns the access token to send now, if the client has any.
func (c *Client) token(ctx context.Context) (string, error) {
	if c.cfg.TokenSource != nil {
		return c.cfg.TokenSource(ctx)
	}
	return c.cfg.Token, nil
}
