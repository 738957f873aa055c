package front

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
)

// topic is something whose changes are notified.
type topic struct{ kind, id string }

// A view renders what one subscriber sees of a topic. pid is that of the
// topic's latest PUBLISH. An error ends the subscription; no parts mean that
// there is nothing new to say.
type view func(pid string) ([]body.Part, error)

// subscriptions is the notifier of RFC 6665. A subscriber is sent the latest
// state, one NOTIFY at a time, so a slow one costs no queue.
type subscriptions struct {
	front  *Front
	mu     sync.Mutex
	topics map[topic]*subscribers
	closed bool
}

type subscribers struct {
	byOwner map[string]*subscription
	holds   int
	pid     string
}

type subscription struct {
	topic  topic
	owner  string // a second subscription by the same owner replaces the first
	event  string
	fetch  bool // it ends with its first NOTIFY (RFC 6665 §4.4.3)
	view   view
	renew  func(*request) error // if set, it sees each later SUBSCRIBE and may refuse it
	gap    time.Duration        // between notifications
	dialog *sipx.Dialog

	// Guarded by subscriptions.mu.
	expires        time.Time // zero for never
	expiry         *time.Timer
	dirty, running bool
}

func (r *request) subscriptionExpiry() uint32 {
	seconds, err := strconv.ParseUint(strings.TrimSpace(sipx.Header(r.Request.Request, "Expires")), 10, 32)
	if err != nil {
		return uint32(defaultExpiry / time.Second)
	}
	return uint32(seconds)
}

// accept answers a SUBSCRIBE and sends its first NOTIFY.
func (s *subscriptions) accept(r *request, sub *subscription) error {
	sub.event = sipx.Header(r.Request.Request, "Event")
	if r.partner == nil {
		sub.owner += fmt.Sprint(r.binding.ClientKey)
	}
	seconds := r.subscriptionExpiry()
	if sub.fetch = seconds == 0; sub.fetch { // a fetch replaces nothing
		sub.owner += r.CallID().Value()
	}
	release, err := s.front.holdDialog(r)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	dialog, err := r.Accept(r.Response(sip.StatusOK, expiresHeader(seconds)), sipx.DialogOptions{
		Admit:   s.front.countInDialog(r.sender),
		Handler: func(again *sipx.Request) { s.refresh(&request{Request: again}, sub) },
	})
	if releaseAfter(dialog, release); err != nil {
		return err
	}
	sub.dialog = dialog
	all := s.of(sub.topic)
	old := all.byOwner[sub.owner]
	all.byOwner[sub.owner] = sub
	if old != nil {
		s.forget(old)
	}
	s.extend(sub, seconds)
	return nil
}

func expiresHeader(seconds uint32) sip.Header {
	return sip.NewHeader("Expires", strconv.FormatUint(uint64(seconds), 10))
}

func (s *subscriptions) refresh(r *request, sub *subscription) {
	if r.Method != sip.SUBSCRIBE {
		_ = r.Reply(sip.StatusMethodNotAllowed)
		return
	}
	if sub.fetch {
		_ = r.Reply(sip.StatusCallTransactionDoesNotExists)
		return
	}
	if sub.renew != nil {
		if err := sub.renew(r); err != nil {
			s.front.refuse(r, err)
			return
		}
	}
	seconds := r.subscriptionExpiry()
	_ = r.Reply(sip.StatusOK, expiresHeader(seconds))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.extend(sub, seconds)
}

func (s *subscriptions) extend(sub *subscription, seconds uint32) {
	if sub.expiry != nil {
		sub.expiry.Stop()
	}
	sub.expires = time.Time{}
	if seconds != body.Forever {
		life := time.Duration(seconds) * time.Second
		sub.expires = time.Now().Add(life)
		sub.expiry = time.AfterFunc(life, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.wake(sub)
		})
	}
	s.wake(sub)
}

func (s *subscriptions) of(t topic) *subscribers {
	if s.topics[t] == nil {
		s.topics[t] = &subscribers{byOwner: map[string]*subscription{}}
	}
	return s.topics[t]
}

func (s *subscriptions) forget(sub *subscription) {
	sub.dialog.End()
	if sub.expiry != nil {
		sub.expiry.Stop()
	}
	if all := s.topics[sub.topic]; all != nil && all.byOwner[sub.owner] == sub {
		delete(all.byOwner, sub.owner)
		s.prune(sub.topic)
	}
}

func (s *subscriptions) prune(t topic) {
	if all := s.topics[t]; len(all.byOwner) == 0 && all.holds == 0 {
		delete(s.topics, t)
	}
}

// touch says that a topic has changed. It does not block.
func (s *subscriptions) touch(t topic) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if all := s.topics[t]; all != nil && all.holds == 0 {
		for _, sub := range all.byOwner {
			s.wake(sub)
		}
	}
}

// hold keeps a topic's notifications back until release is called, which notifies with pid.
func (s *subscriptions) hold(t topic) (release func(pid string)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := s.of(t)
	all.holds++
	return func(pid string) {
		s.mu.Lock()
		all.holds--
		all.pid = pid
		s.prune(t)
		s.mu.Unlock()
		s.touch(t)
	}
}

func (s *subscriptions) wake(sub *subscription) {
	sub.dirty = true
	if !sub.running && sub.dialog.Err() == nil {
		sub.running = s.front.spawn(func() {
			for s.notify(sub) {
			}
		})
	}
}

// notify sends one NOTIFY if there is news, and reports whether to look again.
func (s *subscriptions) notify(sub *subscription) bool {
	s.front.lanes.notices.wait(s.front.ctx)
	s.mu.Lock()
	all := s.topics[sub.topic]
	if sub.running = sub.dirty && all != nil; !sub.running {
		s.mu.Unlock()
		return false
	}
	sub.dirty = false
	pid, expires, closed := all.pid, sub.expires, s.closed
	s.mu.Unlock()

	parts, err := sub.view(pid)
	state := "active;expires=" + forever
	switch left := time.Until(expires); {
	case closed:
		state = "terminated;reason=deactivated" // which asks it to subscribe again
	case err != nil:
		state = "terminated;reason=noresource"
	case !expires.IsZero() && left <= 0:
		state = "terminated;reason=timeout"
	case len(parts) == 0:
		return true
	case !expires.IsZero():
		state = fmt.Sprintf("active;expires=%d", (left+time.Second-1)/time.Second)
	}
	if err = s.send(sub, state, parts); err != nil || strings.HasPrefix(state, "terminated") {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.forget(sub)
		return false
	}
	select {
	case <-time.After(sub.gap):
	case <-s.front.ctx.Done():
	}
	return true
}

func (s *subscriptions) send(sub *subscription, state string, parts []body.Part) error {
	req := sub.dialog.NewRequest(sip.NOTIFY, sip.NewHeader("Event", sub.event), sip.NewHeader("Subscription-State", state))
	if len(parts) > 0 {
		body.Set(req, parts...)
	}
	_, err := sub.dialog.Do(s.front.ctx, req)
	return err
}

// close tells subscribers to subscribe again, since subscriptions are not stored. It waits only briefly.
func (s *subscriptions) close() {
	s.mu.Lock()
	s.closed = true
	var all []*subscription
	for _, t := range s.topics {
		all = slices.AppendSeq(all, maps.Values(t.byOwner))
	}
	for _, sub := range all {
		s.wake(sub)
	}
	s.mu.Unlock()
	ctx, cancel := context.WithTimeout(s.front.ctx, 300*time.Millisecond)
	defer cancel()
	for _, sub := range all {
		select {
		case <-sub.dialog.Done():
		case <-ctx.Done():
		}
	}
}
