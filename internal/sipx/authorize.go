package sipx

import (
	"bytes"
	"errors"
	"io"
	"strings"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
)

// Authorize answers the digest challenge in a 401 or 407: it returns a copy of
// req with credentials and the next CSeq. [Config.Credentials] does this unasked.
func Authorize(req *sip.Request, res *sip.Response, user, password string) (*sip.Request, error) {
	challenge, header := challengeIn(res)
	if challenge == nil {
		return nil, errors.New("the response holds no digest challenge that we can answer")
	}
	credentials, err := digest.Digest(challenge, digest.Options{
		Method: string(req.Method), URI: req.Recipient.String(), Username: user, Password: password,
		GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(req.Body())), nil },
	})
	if err != nil {
		return nil, err
	}
	next := successor(req)
	setHeader(next, header, credentials.String())
	return next, nil
}

// challengeIn returns the first usable challenge (RFC 8760 2.4) and the header that answers it.
func challengeIn(res *sip.Response) (challenge *digest.Challenge, answerIn string) {
	askedIn, answerIn := "WWW-Authenticate", "Authorization"
	if res.StatusCode == sip.StatusProxyAuthRequired {
		askedIn, answerIn = "Proxy-Authenticate", "Proxy-Authorization"
	}
	for _, h := range res.GetHeaders(askedIn) {
		c, err := digest.ParseChallenge(h.Value())
		if err != nil {
			continue
		}
		for i, qop := range c.QOP {
			c.QOP[i] = strings.TrimSpace(qop)
		}
		if digest.CanDigest(c) {
			return c, answerIn
		}
	}
	return nil, answerIn
}

// refusedCredentials reports whether req had answered a challenge and res does
// not blame the nonce, so that the same password would fail again.
func refusedCredentials(req *sip.Request, res *sip.Response) bool {
	challenge, header := challengeIn(res)
	sent, err := digest.ParseCredentials(Header(req, header))
	return challenge != nil && !challenge.Stale && err == nil && sent.Nonce != ""
}
