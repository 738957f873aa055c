package core

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// wire is a process's [Network]. It keeps of each message what the SIP front would.
type wire struct{ *process }

func (n wire) toPartner(d mc.Domain) link { return link{string(n.Domain), string(d)} }

// ask makes a request of whichever process a partner is running when it arrives.
func (n wire) ask(ctx context.Context, d mc.Domain, what string, serve func(*process) error) error {
	w := n.system.w
	return request(ctx, n.alive, w, n.toPartner(d), what, func() (context.Context, error) {
		peer := w.systems[d].core()
		if peer == nil || peer.alive.Err() != nil {
			return gone, errNoResponse
		}
		return peer.alive, serve(peer)
	})
}

// gone stands for a party that is not there to respond.
var gone = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

func (n wire) tell(ctx context.Context, to Address, what string, serve func(*phone) error) error {
	w := n.system.w
	return request(ctx, n.alive, w, link{string(n.Domain), to.Contact.URI}, what, func() (context.Context, error) {
		return w.ctx, serve(w.phone(to.Contact.URI))
	})
}

func (n wire) Notify(ctx context.Context, to Address, notice Notice) error {
	notice.From = ""
	what := fmt.Sprintf("MESSAGE %s %+v", to.Role, notice)
	if to.Partner == "" {
		return n.tell(ctx, to, what, func(ph *phone) error { return ph.notified(notice) })
	}
	return n.ask(ctx, to.Partner, what, func(peer *process) error {
		if peer.system.literal.Load() && to.Role == NonControlling && !notice.Remove && slices.Contains(peer.system.regroups(), notice.ID) {
			return mc.FromWire(403, 148, "group is regrouped")
		}
		return peer.Notified(peer.alive, n.Domain, to.Role, notice)
	})
}

func (n wire) Publish(ctx context.Context, g mc.GroupID, user mc.UserID, clients []mc.ClientID) error {
	return n.ask(ctx, g.Domain(), fmt.Sprint("PUBLISH ", user, " ", g, clients), func(peer *process) error {
		return peer.AffiliateRemote(n.Domain, user, g, clients)
	})
}

func (n wire) Authorise(ctx context.Context, g mc.GroupID, user mc.UserID) (Redirect, error) {
	answers := make(chan Redirect, 1)
	err := n.ask(ctx, g.Domain(), fmt.Sprint("OPTIONS ", user, " ", g), func(peer *process) error {
		redirect, err := peer.Authorise(n.Domain, g, user)
		answers <- redirect
		return err
	})
	if err != nil {
		return Redirect{}, err
	}
	return <-answers, nil
}

func (n wire) Declare(ctx context.Context, to Address, d Declaration) error {
	what := fmt.Sprintf("MESSAGE %s %s %s by %s", to.Role, d, d.Group, d.By)
	if to.Partner == "" {
		return n.tell(ctx, to, what, func(ph *phone) error {
			ph.warned(d)
			return nil
		})
	}
	return n.ask(ctx, to.Partner, what, func(peer *process) error {
		return peer.Declared(peer.alive, n.Domain, Address{Role: to.Role, User: to.User}, d)
	})
}

// probe watches a partner as the front does: two failures in a row count as down.
func (p *process) probe(d mc.Domain) {
	for failures, wait := 1, time.Duration(0); sleep(p.alive, wait); {
		ctx, cancel := context.WithTimeout(p.alive, p.PartnerTimeout)
		err := wire{p}.ask(ctx, d, "", func(*process) error { return nil })
		cancel()
		if wait = time.Second; err == nil {
			failures, wait = 0, 5*time.Second
			p.SetPartnerState(d, true, "")
		} else if failures++; failures >= 2 {
			p.SetPartnerState(d, false, err.Error())
		}
	}
}

func (n wire) Invite(ctx context.Context, to Address, inv Invitation, leg *Leg) (Answer, error) {
	w := n.system.w
	near := n.dialogOf(leg, to)
	if to.Partner == "" {
		near.link.to = to.Contact.URI
		return near.invite(ctx, inv, func(context.Context) (*dialog, Answer, error) { return w.phone(to.Contact.URI).invited(inv) })
	}
	inv = asReceived(to, inv, leg.State().Call)
	return near.invite(ctx, inv, func(ctx context.Context) (*dialog, Answer, error) {
		peer := w.systems[to.Partner].core()
		leg, answer, err := peer.Invited(ctx, n.Domain, to.Role, inv)
		far := peer.dialogOf(leg, Address{Partner: n.Domain, Role: inv.From})
		if err == nil {
			answer = Answer{
				Group: answer.Group, Session: sessionPrefix + string(leg.State().Call), Floor: answer.Floor,
				Urgency: answer.Urgency, Warning: answer.Warning, Running: answer.Running,
			}
			if answer.Group == inv.Group {
				answer.Group = ""
			}
		}
		return far, answer, err
	})
}

const sessionPrefix = "session-"

// asReceived is an invitation as a partner reads it.
func asReceived(to Address, inv Invitation, sender CallID) Invitation {
	inv.Session, inv.Rejoin, inv.Talking, inv.Ringing = sessionPrefix+string(sender), "", false, nil
	if id, ok := strings.CutPrefix(to.URI, sessionPrefix); ok {
		inv.Rejoin = CallID(id)
	}
	if inv.From != Participating {
		inv.Client = ""
	}
	if inv.Callee = to.User; to.Role == Participating {
		inv.From = Controlling
	}
	return inv
}
