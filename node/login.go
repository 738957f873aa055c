package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/oidc"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

const (
	xcapPath = "/xcap"
	// loginTimeout is for reading a request on the listener that faces phones, where none is large.
	loginTimeout = 30 * time.Second
)

// loginTLS is the certificates that the login keys name.
type loginTLS struct{ listener, provider *tls.Config }

func (p *preparer) loginTLS(login configs.Login) loginTLS {
	return loginTLS{
		listener: p.serverTLS("login.tls", login.TLS, tls.RequireAndVerifyClientCert),
		provider: p.clientTLS("login", configs.ClientTLS{CA: login.CA}),
	}
}

// listenForLogin opens login.listen, if it is set.
func (n *Node) listenForLogin(s *setup) (err error) {
	if s.Login.Listen != "" {
		if n.loginWeb, err = listen(s, "login.listen", s.Login.Listen, s.loginTLS.listener != nil, n.log); err != nil {
			return err
		}
		n.loginWeb.server.ReadTimeout = loginTimeout
		n.loginWeb.route = func(s *service) http.Handler { return s.login }
	}
	if s.Login.BuiltIn || s.Login.Issuer != "" {
		n.loginURL = cmp.Or(s.Login.URL, cmp.Or(n.loginWeb, n.web).url)
	}
	return nil
}

// webs returns the HTTP servers: the API's, and that of login.listen if there is one.
func (n *Node) webs() []*web {
	if n.loginWeb == nil {
		return []*web{n.web}
	}
	return []*web{n.web, n.loginWeb}
}

// LoginURL returns where clients find login and, under /xcap, their documents. It is empty if login is off.
func (n *Node) LoginURL() string { return n.loginURL }

// startLogin has the server take tokens. Once that is loaded, mount adds login and documents to the service's routes.
func (n *Node) startLogin(ctx context.Context, s *service, config *mcptt.SIPConfig) (mount func(), err error) {
	if n.loginURL == "" {
		return func() {}, nil
	}
	s.login = http.NewServeMux()
	authority, err := n.authority(ctx, s)
	if err != nil {
		return nil, err
	}
	config.VerifyToken = func(ctx context.Context, token string) (mcptt.UserID, error) {
		claimed, err := authority.Verify(ctx, token)
		if err != nil {
			return "", err
		}
		user, err := mcptt.ParseID[mcptt.UserID](claimed)
		if err != nil {
			return "", fmt.Errorf("mcptt_id: %w", err)
		}
		return user, nil
	}
	return func() {
		s.login.Handle(xcapPath+"/", s.server.Documents(n.loginURL+xcapPath, authority.Endpoints))
		if n.loginWeb == nil {
			s.handler = before(s.login, s.handler)
		}
	}, nil
}

// before serves what mux knows, and leaves the rest to next.
func before(mux *http.ServeMux, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, pattern := mux.Handler(r); pattern != "" {
			mux.ServeHTTP(w, r)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

func (n *Node) authority(ctx context.Context, s *service) (a oidc.Authority, err error) {
	login, domain, log := n.setup.Login, string(n.setup.Domain), n.log.With().Str("part", "login").Logger()
	if login.Issuer != "" {
		a.Remote = oidc.NewRemote(oidc.RemoteConfig{
			Issuer: login.Issuer, DiscoveryURL: login.DiscoveryURL, JWKSURL: login.JWKSURL, Audience: login.Audience, Log: log,
			Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: n.setup.loginTLS.provider},
		})
	}
	if !login.BuiltIn {
		return a, nil
	}
	clients := map[string][]string{}
	for _, client := range login.Clients {
		clients[client.ID] = client.RedirectURIs
	}
	a.BuiltIn, err = oidc.NewProvider(ctx, oidc.ProviderConfig{
		Issuer: n.loginURL, Domain: domain, Clients: clients, TokenLifetime: time.Duration(login.TokenLifetime), Store: s.store, Log: log,
		Account: func(name string) (id, password string) {
			if name = strings.TrimPrefix(name, "sip:"); !strings.Contains(name, "@") {
				name += "@" + domain
			}
			user, _ := mcptt.ParseID[mcptt.UserID]("sip:" + name)
			return string(user), string(s.catalog.Password(user))
		},
	})
	if err == nil {
		a.BuiltIn.Routes(s.login)
	}
	return a, err
}
