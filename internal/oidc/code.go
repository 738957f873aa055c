package oidc

import (
	"crypto/rand"
	"sync"
	"time"
)

const (
	codeLifetime = time.Minute
	maxCodes     = 4096
	// maxCodesPerUser keeps one user from filling the table for all.
	maxCodesPerUser = 32
)

// authorization is what a code stands for.
type authorization struct {
	grant               claims
	redirect, challenge string
	expires             time.Time
}

// codes holds the authorisation codes that are yet to be used.
type codes struct {
	mu      sync.Mutex
	waiting map[string]authorization
}

func (c *codes) issue(a authorization) (string, *failure) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, own := time.Now(), 0
	for code, other := range c.waiting {
		if now.After(other.expires) {
			delete(c.waiting, code)
		} else if other.grant.MCPTTID == a.grant.MCPTTID {
			own++
		}
	}
	if own >= maxCodesPerUser || len(c.waiting) >= maxCodes {
		return "", &failure{"temporarily_unavailable", "too many logins are unfinished; try again in a minute"}
	}
	if c.waiting == nil {
		c.waiting = map[string]authorization{}
	}
	code := rand.Text()
	a.expires = now.Add(codeLifetime)
	c.waiting[code] = a
	return code, nil
}

// redeem spends a code, whatever comes of it.
func (c *codes) redeem(code string) (authorization, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	a, ok := c.waiting[code]
	delete(c.waiting, code)
	return a, ok && !time.Now().After(a.expires)
}
