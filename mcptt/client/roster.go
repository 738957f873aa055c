package client

import (
	"context"
	"maps"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
)

// roster follows who is in a call, by the conference event package (TS 24.379 §10.1.3).
type roster struct {
	watch subscription

	mu    monitor
	users map[string]bool // nil until the first NOTIFY
}

func (r *roster) init(call *Call) {
	c := call.client
	r.watch = subscription{
		client: c, event: body.EventConference, accept: body.TypeConference, turn: newTurn(),
		request: func() *sip.Request {
			info := call.Info()
			session, err := parseURI("session identity", info.Session)
			if err != nil { // the group alone may do
				session = c.psi
			}
			return c.newRequest(sip.SUBSCRIBE, session, body.Info{RequestURI: body.URI(info.Group), Client: c.clientID()}.Part())
		},
		notified: func(parts body.Parts) error {
			conference, err := body.ParseConference(parts.Get(body.TypeConference))
			if err == nil {
				c.events.add(Participants{Call: call, Users: r.record(conference)})
			}
			return err
		},
	}
}

func (r *roster) record(conference body.Conference) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.users == nil || !conference.Partial {
		r.users = map[string]bool{}
	}
	for _, p := range conference.Participants {
		if p.Status == body.Connected {
			r.users[string(p.User)] = true
		} else {
			delete(r.users, string(p.User))
		}
	}
	r.mu.broadcast()
	return slices.Sorted(maps.Keys(r.users))
}

// WatchParticipants returns the users in the call, in order. From then on each
// change is a [Participants] event.
func (c *Call) WatchParticipants(ctx context.Context) (users []string, err error) {
	ctx, cancel := within(ctx, c.ctx)
	defer cancel()
	r := &c.roster
	if err := r.watch.ensure(ctx); err != nil {
		return nil, err
	}
	err = r.mu.await(ctx, func() bool {
		users = slices.Sorted(maps.Keys(r.users))
		return r.users != nil
	})
	return users, err
}
