package core

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// weather is what the network does to messages.
type weather struct {
	loss  float64       // of requests, responses and floor messages, each
	delay time.Duration // at most
	// drop, if set, picks further messages to lose.
	drop func(l link, what string) bool
}

// link is one direction between two systems, or a system and a phone. It keeps its messages in order.
type link struct{ from, to string }

func (l link) back() link { return link{l.to, l.from} }

// transactionTime is how long SIP waits for a response (RFC 3261 timer F).
const transactionTime = 32 * time.Second

var errNoResponse = errors.New("no response")

func (w *world) setWeather(next weather) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.weather = next
}

// cut takes the way between two parties down, or brings it back.
func cut[A, B ~string](w *world, a A, b B, down bool) {
	w.note("cut %s %s: %v", a, b, down)
	l := link{string(a), string(b)}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cuts[l], w.cuts[l.back()] = down, down
}

// transit sends a message, and returns the function that waits for it to arrive, or nil if it is lost.
func (w *world) transit(sender context.Context, l link, what string) (arrive func()) {
	w.mu.Lock()
	lost := sender.Err() != nil || w.cuts[l] || w.rng.Float64() < w.weather.loss || w.weather.drop != nil && w.weather.drop(l, what)
	due := time.Now().Add(time.Millisecond + time.Duration(w.rng.Int64N(int64(w.weather.delay)+1)))
	if next := w.lastDue[l].Add(time.Microsecond); due.Before(next) {
		due = next
	}
	w.lastDue[l] = due
	w.mu.Unlock()
	if what != "" && sender.Err() == nil {
		w.note("  %s > %s (+%v lost=%v) %s", l.from, l.to, time.Until(due).Round(time.Millisecond), lost, what)
	}
	if lost {
		return nil
	}
	return func() { sleep(w.ctx, time.Until(due)) }
}

// post sends a message that has no response.
func (w *world) post(sender context.Context, l link, what string, deliver func()) bool {
	arrive := w.transit(sender, l, what)
	if arrive != nil {
		w.running.Go(func() {
			arrive()
			deliver()
		})
	}
	return arrive != nil
}

// A handler serves a request. Responder ends if it dies, and then there is no response.
type handler[T any] func() (result T, responder context.Context, err error)

// exchange sends a request and waits for its response. Once sent, it is served even if the sender gives up.
func exchange[T any](ctx, sender context.Context, w *world, l link, what string, serve handler[T]) (result T, err error) {
	type response struct {
		result T
		err    error
	}
	responses := make(chan response, 1)
	if ctx.Err() != nil {
		return result, ctx.Err()
	}
	w.post(sender, l, what, func() {
		result, responder, err := serve()
		summary := ""
		if verb, _, _ := strings.Cut(what, " "); verb != "" {
			summary = fmt.Sprintf("response to %s: %v", verb, err)
		}
		w.post(responder, l.back(), summary, func() { responses <- response{result, overSIP(err)} })
	})
	select {
	case r := <-responses:
		return r.result, r.err
	case <-ctx.Done():
		return result, ctx.Err()
	case <-sender.Done():
	case <-time.After(transactionTime):
	}
	return result, errNoResponse
}

// request is an exchange whose response says only yes or no.
func request(ctx, sender context.Context, w *world, l link, what string, serve func() (context.Context, error)) error {
	_, err := exchange(ctx, sender, w, l, what, func() (struct{}, context.Context, error) {
		responder, err := serve()
		return struct{}{}, responder, err
	})
	return err
}

// overSIP leaves of an error what a response can carry.
func overSIP(err error) error {
	_, redirected := errors.AsType[*Redirect](err)
	_, handedOver := errors.AsType[*Handover](err)
	if err == nil || redirected || handedOver {
		return err
	}
	return mc.FromWire(mc.Wire(mc.RefusalOf(err)))
}
