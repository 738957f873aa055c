// Package oidc is the identity management of TS 24.482 and TS 33.180 Annex B:
// a [Remote] checks the access tokens of an operator's provider, and a
// [Provider] issues its own for a site that has none.
package oidc

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// ServiceScope admits to the MCPTT service (TS 33.180 B.4.2.2).
const ServiceScope = "3gpp:mc:ptt_service"

// oldServiceScope is its name in Release 13.
const oldServiceScope = "3gpp:mcptt:ptt_server"

const (
	maxToken = 16 << 10
	// clockSkew is how far the provider's clock may differ from ours.
	clockSkew = 30 * time.Second
)

// signatures leaves out "none" and HMAC, with which a public key could sign.
var signatures = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512"}

// discovery is what we use of a provider's metadata (OpenID Connect Discovery §3).
type discovery struct {
	Issuer        string `json:"issuer"`
	Authorization string `json:"authorization_endpoint"`
	Token         string `json:"token_endpoint"`
	JWKSURL       string `json:"jwks_uri"`
}

// scopes is a space-separated string on the wire, though some providers send a list.
type scopes []string

func (s scopes) String() string { return strings.Join(s, " ") }

func (s scopes) MarshalJSON() ([]byte, error) { return json.Marshal(s.String()) }

func (s *scopes) UnmarshalJSON(data []byte) error {
	var list jwt.ClaimStrings
	err := json.Unmarshal(data, &list)
	*s = strings.Fields(strings.Join(list, " "))
	return err
}

// claims are those of every kind of token (TS 33.180 B.2).
type claims struct {
	jwt.RegisteredClaims
	MCPTTID  string `json:"mcptt_id"`
	Scope    scopes `json:"scope,omitempty"`
	ClientID string `json:"client_id,omitempty"`
	Nonce    string `json:"nonce,omitempty"`
	ACR      string `json:"acr,omitempty"`
	// Credential ties a token of our own to the password that earned it.
	Credential string `json:"crosspatch_credential,omitempty"`
}

// parseAccessToken checks a token's signature, issuer, lifetime and scope, and its audience if one is given.
func parseAccessToken(token, issuer, audience string, key jwt.Keyfunc) (*claims, error) {
	if len(token) > maxToken {
		return nil, fmt.Errorf("token is longer than %d octets", maxToken)
	}
	options := []jwt.ParserOption{jwt.WithValidMethods(signatures), jwt.WithIssuer(issuer), jwt.WithExpirationRequired(), jwt.WithLeeway(clockSkew)}
	if audience != "" {
		options = append(options, jwt.WithAudience(audience))
	}
	c := new(claims)
	switch _, err := jwt.ParseWithClaims(token, c, key, options...); {
	case err != nil:
		return nil, err
	case !slices.Contains(c.Scope, ServiceScope) && !slices.Contains(c.Scope, oldServiceScope):
		return nil, errors.New("token lacks the scope " + ServiceScope)
	case c.MCPTTID == "":
		return nil, errors.New("token has no mcptt_id claim")
	}
	return c, nil
}
