package oidc

import (
	"context"

	"github.com/golang-jwt/jwt/v5"
)

// Authority is whose tokens a site takes: its own provider's, the operator's, or both.
type Authority struct {
	BuiltIn *Provider
	Remote  *Remote
}

// Verify returns the MCPTT ID that an access token stands for. The issuer that it claims chooses who checks it.
func (a Authority) Verify(ctx context.Context, token string) (string, error) {
	if a.Remote == nil || a.BuiltIn != nil && issuerOf(token) == a.BuiltIn.config.Issuer {
		return a.BuiltIn.Verify(token)
	}
	return a.Remote.Verify(ctx, token)
}

// Endpoints returns where clients are sent to log in: to the operator's provider, if there is one.
func (a Authority) Endpoints(ctx context.Context) (authorization, token string, err error) {
	var d discovery
	if a.Remote != nil {
		d, err = a.Remote.discovered(ctx)
	} else {
		d = a.BuiltIn.discovery()
	}
	return d.Authorization, d.Token, err
}

func issuerOf(token string) string {
	var c jwt.RegisteredClaims
	_, _, _ = jwt.NewParser().ParseUnverified(token, &c) // what cannot be read names none
	return c.Issuer
}
