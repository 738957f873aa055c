package oidc

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"
)

const (
	// maxKeyAge is how long a key that the provider has withdrawn may still be believed.
	maxKeyAge = 10 * time.Minute
	// Anybody can send a token with an unknown kid, so fetching is rationed.
	fetchInterval, fetchBurst = 10 * time.Second, 3
	fetchTimeout              = 4 * time.Second
)

// errUnreachable is all that the bearer of a token is told. The log has the cause.
var errUnreachable = errors.New("the identity provider cannot be reached")

// cache keeps one fetched value. It has no goroutine: one caller at a time
// fetches, and the others wait only if what is held will not do for them.
type cache[T any] struct {
	fetch    func(context.Context) (T, error)
	log      zerolog.Logger
	ration   *rate.Limiter
	fetching chan struct{}
	held     atomic.Pointer[fetched[T]]
}

type fetched[T any] struct {
	value T
	at    time.Time
}

func (c *cache[T]) init(fetch func(context.Context) (T, error), log zerolog.Logger) {
	c.fetch, c.log = fetch, log
	c.ration, c.fetching = rate.NewLimiter(rate.Every(fetchInterval), fetchBurst), make(chan struct{}, 1)
}

// get fetches anew if the value is old or does not suffice. It fails only if it has never had one.
func (c *cache[T]) get(ctx context.Context, suffices func(T) bool) (value T, err error) {
	seen := c.held.Load()
	switch {
	case seen == nil || !suffices(seen.value):
		select {
		case c.fetching <- struct{}{}:
			c.renew(ctx, seen)
		case <-ctx.Done():
		}
	case time.Since(seen.at) > maxKeyAge:
		select {
		case c.fetching <- struct{}{}:
			c.renew(ctx, seen)
		default:
		}
	}
	if held := c.held.Load(); held != nil {
		return held.value, nil
	}
	return value, errUnreachable
}

// renew replaces seen, unless another caller just has, and gives up the turn.
func (c *cache[T]) renew(ctx context.Context, seen *fetched[T]) {
	defer func() { <-c.fetching }()
	if c.held.Load() != seen || !c.ration.Allow() {
		return
	}
	// Others wait for this fetch, so it must not end with its caller.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), fetchTimeout)
	defer cancel()
	if value, err := c.fetch(ctx); err == nil {
		c.held.Store(&fetched[T]{value, time.Now()})
	} else if !errors.Is(err, errUnreachable) {
		c.log.Warn().Err(err).Msg("cannot fetch from the identity provider")
	}
}
