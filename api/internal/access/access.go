// Package access decides who is asking, by bearer token, and what they may do.
package access

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/crosspatch-iwf/crosspatch/api/internal/problem"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/throttle"
)

const (
	// What one token may ask for, each second and at once.
	requestRate  = 10_000
	requestBurst = 20_000

	// Addresses that keep guessing share this many attempts a second, and wait for their turn.
	suspectRate    = 100
	maxSuspectWait = 5 * time.Second

	maxKnownAddresses = 4096
)

// subprotocolPrefix comes before a token in base64url, since a browser cannot set a WebSocket's headers.
const subprotocolPrefix = "bearer."

var ranks = map[configs.Role]int{configs.Viewer: 1, configs.Console: 2, configs.Admin: 3}

// Caller is the holder of one token.
type Caller struct {
	Name string
	Role configs.Role
	// Links are those that it is limited to, if any.
	Links []configs.LinkName

	digest   [sha256.Size]byte
	requests *rate.Limiter
	valid    context.Context
	revoke   context.CancelFunc
}

// Is reports whether the caller has a role, or a greater one.
func (c *Caller) Is(role configs.Role) bool { return ranks[c.Role] >= ranks[role] }

// Limited reports whether the caller may act on some links only.
func (c *Caller) Limited() bool { return len(c.Links) > 0 }

// Covers reports whether the caller may act on a link.
func (c *Caller) Covers(link configs.LinkName) bool {
	return !c.Limited() || slices.Contains(c.Links, link)
}

// WhileValid returns a context that also ends when the token is withdrawn or changed.
func (c *Caller) WhileValid(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(c.valid, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// Gate holds the tokens. It is safe for concurrent use.
type Gate struct {
	guesses  throttle.Guesses
	suspects *rate.Limiter

	mu      sync.Mutex
	callers []*Caller
	// known is where each token has been used from, so that a guesser behind the same address does not slow it.
	known map[use]bool
}

type use struct {
	caller *Caller
	from   netip.Addr
}

// NewGate returns a gate that admits these tokens.
func NewGate(tokens []configs.Token) *Gate {
	g := &Gate{suspects: rate.NewLimiter(suspectRate, 1), known: map[use]bool{}}
	g.SetTokens(tokens)
	return g
}

// SetTokens replaces the tokens. One that has not changed is not disturbed.
func (g *Gate) SetTokens(tokens []configs.Token) {
	g.mu.Lock()
	defer g.mu.Unlock()
	gone := g.callers
	g.callers = nil
	for _, t := range tokens {
		c := &Caller{Name: t.Name, Role: t.Role, Links: t.Links, digest: sha256.Sum256([]byte(t.Token))}
		if i := slices.IndexFunc(gone, c.sameAs); i >= 0 {
			c = gone[i]
			gone = slices.Delete(gone, i, i+1)
		} else {
			c.requests = rate.NewLimiter(requestRate, requestBurst)
			c.valid, c.revoke = context.WithCancel(context.Background())
		}
		g.callers = append(g.callers, c)
	}
	for _, c := range gone {
		c.revoke()
	}
}

func (c *Caller) sameAs(other *Caller) bool {
	return c.digest == other.digest && c.Name == other.Name && c.Role == other.Role && slices.Equal(c.Links, other.Links)
}

// Admit returns the caller, if it has the role.
func (g *Gate) Admit(r *http.Request, role configs.Role) (*Caller, *problem.Problem) {
	token := tokenOf(r)
	if token == "" {
		return nil, problem.New(http.StatusUnauthorized, problem.Unauthenticated, "send a token, as Authorization: Bearer TOKEN")
	}
	from := Address(r)
	caller, known := g.find(token, from)
	suspect := g.guesses.Wait(from, "") > 0
	// A right guess waits like a wrong one, or the guesser need not wait for its answers.
	if suspect && !known && !g.awaitTurn(r.Context()) || suspect && caller == nil {
		return nil, problem.New(http.StatusTooManyRequests, problem.TooManyRequests, "too many wrong tokens have come from %v", from)
	}
	if caller == nil {
		g.guesses.Fail(from, "")
		return nil, problem.New(http.StatusUnauthorized, problem.Unauthenticated, "the token is not one of api.tokens")
	}
	if !known {
		g.remember(use{caller, from})
	}
	if !caller.requests.Allow() {
		return nil, problem.New(http.StatusTooManyRequests, problem.TooManyRequests, "a token may make %d requests a second", requestRate)
	}
	if !caller.Is(role) {
		return nil, problem.New(http.StatusForbidden, problem.Forbidden, "this needs the role %s, and the token %s has the role %s", role, caller.Name, caller.Role)
	}
	throttle.Vouch(r.Context(), throttle.Owner(caller.Name))
	return caller, nil
}

func (g *Gate) awaitTurn(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, maxSuspectWait)
	defer cancel()
	return g.suspects.Wait(ctx) == nil
}

// find compares digests, so that not even a token's length shows in the time taken.
func (g *Gate) find(token string, from netip.Addr) (found *Caller, known bool) {
	digest := sha256.Sum256([]byte(token))
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, c := range g.callers {
		if subtle.ConstantTimeCompare(digest[:], c.digest[:]) == 1 {
			found = c
		}
	}
	return found, g.known[use{found, from}]
}

func (g *Gate) remember(u use) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.known) >= maxKnownAddresses {
		clear(g.known)
	}
	g.known[u] = true
}

// Address returns the address of the request's connection. Headers that a proxy may add are not believed.
func Address(r *http.Request) netip.Addr {
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // a Unix socket has none
	return from.Addr().Unmap()
}

func tokenOf(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	for offer := range strings.SplitSeq(strings.Join(r.Header.Values("Sec-WebSocket-Protocol"), ","), ",") {
		if encoded, ok := strings.CutPrefix(strings.TrimSpace(offer), subprotocolPrefix); ok {
			if token, err := base64.RawURLEncoding.DecodeString(encoded); err == nil {
				return string(token)
			}
		}
	}
	return ""
}
