package oidc

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// The grant types.
const byCode, byRefresh = "authorization_code", "refresh_token"

// loginLifetime is how long refresh tokens carry a login on before the password is asked for again.
const loginLifetime = 30 * 24 * time.Hour

type tokens struct {
	Access    string `json:"access_token"`
	ID        string `json:"id_token"`
	Refresh   string `json:"refresh_token"`
	Type      string `json:"token_type"`
	ExpiresIn int    `json:"expires_in"`
	Scope     scopes `json:"scope"`
}

// exchange serves the token request (TS 33.180 B.4.2.4, B.5).
func (p *Provider) exchange(w http.ResponseWriter, r *http.Request) {
	if err := r.ParseForm(); err != nil {
		writeJSON(w, http.StatusBadRequest, failure{"invalid_request", err.Error()})
		return
	}
	var grant claims
	var err error
	switch r.PostForm.Get("grant_type") {
	case byCode:
		grant, err = p.grantOfCode(r.PostForm)
	case byRefresh:
		_, err = jwt.ParseWithClaims(r.PostForm.Get(byRefresh), &grant, func(*jwt.Token) (any, error) { return p.secret, nil },
			jwt.WithValidMethods([]string{jwt.SigningMethodHS256.Name}), jwt.WithIssuer(p.config.Issuer), jwt.WithExpirationRequired())
	default:
		writeJSON(w, http.StatusBadRequest, failure{"unsupported_grant_type", "grant_type must be " + byCode + " or " + byRefresh})
		return
	}
	// A public client has no secret, so its name is only a check on mistakes, and may be left out.
	basic, _, _ := r.BasicAuth()
	if err == nil && (cmp.Or(r.PostForm.Get("client_id"), basic, grant.ClientID) != grant.ClientID || p.config.Clients[grant.ClientID] == nil) {
		err = errors.New("it was issued to another client")
	}
	if err == nil {
		err = p.checkCredential(&grant)
	}
	if err != nil {
		writeJSON(w, http.StatusBadRequest, failure{"invalid_grant", err.Error()})
		return
	}
	issued, err := p.issue(grant)
	if err != nil {
		writeJSON(w, http.StatusInternalServerError, failure{"server_error", err.Error()})
		return
	}
	writeJSON(w, http.StatusOK, issued)
}

func (p *Provider) grantOfCode(form url.Values) (claims, error) {
	switch a, ok := p.codes.redeem(form.Get("code")); {
	case !ok:
		return claims{}, errors.New("the code is unknown, used or expired")
	case s256(form.Get("code_verifier")) != a.challenge:
		return claims{}, errors.New("the code_verifier does not match the code_challenge")
	case form.Get("redirect_uri") != a.redirect:
		return claims{}, errors.New("the redirect_uri is not that of the authentication request")
	default:
		a.grant.ExpiresAt = jwt.NewNumericDate(time.Now().Add(loginLifetime))
		return a.grant, nil
	}
}

// issue makes the three tokens. None can stand in for another: the ID token has
// no scope, and the refresh token is signed by HMAC.
func (p *Provider) issue(grant claims) (tokens, error) {
	now, nonce := time.Now(), grant.Nonce
	grant.Issuer, grant.Subject, grant.IssuedAt, grant.Nonce = p.config.Issuer, grant.MCPTTID, jwt.NewNumericDate(now), ""
	access := grant
	access.ExpiresAt = jwt.NewNumericDate(now.Add(p.config.TokenLifetime))
	id := claims{RegisteredClaims: access.RegisteredClaims, MCPTTID: grant.MCPTTID, Nonce: nonce, ACR: acrPassword}
	id.Audience = jwt.ClaimStrings{grant.ClientID}

	t := tokens{Type: "Bearer", ExpiresIn: int(p.config.TokenLifetime / time.Second), Scope: grant.Scope}
	var errs [3]error
	t.Access, errs[0] = p.sign(access)
	t.ID, errs[1] = p.sign(id)
	t.Refresh, errs[2] = jwt.NewWithClaims(jwt.SigningMethodHS256, grant).SignedString(p.secret)
	return t, errors.Join(errs[:]...)
}

func (p *Provider) sign(c claims) (string, error) {
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, c)
	token.Header["kid"] = p.public.ID
	return token.SignedString(p.key)
}
