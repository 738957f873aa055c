package client

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Regroup joins some groups, or some users, under a temporary ID (TS 24.379 §16).
type Regroup struct {
	ID            string
	Preconfigured string // the group whose configuration it takes
	Groups        []string
	Users         []string
}

// RegroupNotice is the server's word that a regroup was created or removed.
type RegroupNotice struct {
	Regroup
	Removed bool
	Reply   Reply // in the event, what the hook decided
}

// CreateRegroup asks for a regroup.
func (c *Client) CreateRegroup(ctx context.Context, regroup Regroup) error {
	return c.requestRegroup(ctx, body.Create, regroup)
}

// RemoveRegroup ends a regroup. Only ID is needed, and Preconfigured if the
// client has had no notice of the regroup and the server insists.
func (c *Client) RemoveRegroup(ctx context.Context, regroup Regroup) error {
	known, _ := c.regroup(regroup.ID)
	return c.requestRegroup(ctx, body.Remove, Regroup{ID: regroup.ID, Preconfigured: cmp.Or(regroup.Preconfigured, known.Preconfigured)})
}

func (c *Client) requestRegroup(ctx context.Context, action body.RegroupAction, regroup Regroup) error {
	var check idChecker
	document := body.Regroup{
		Action:        action,
		ID:            id[mc.GroupID](&check, regroup.ID),
		Preconfigured: optionalID[mc.GroupID](&check, regroup.Preconfigured),
		Groups:        ids[mc.GroupID](&check, regroup.Groups),
		Users:         ids[mc.UserID](&check, regroup.Users),
	}
	if check.err != nil {
		return check.err
	}
	return c.message(ctx, body.Info{}, document.Part())
}

// Regroups returns the regroups of which the client has accepted notice, ordered by ID.
func (c *Client) Regroups() []Regroup {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.SortedFunc(maps.Values(c.regroups), func(a, b Regroup) int { return cmp.Compare(a.ID, b.ID) })
}

func (c *Client) regroup(id string) (Regroup, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	regroup, ok := c.regroups[id]
	return regroup, ok
}

// constituent returns the group through which the client is in a regroup, if it knows one.
func (c *Client) constituent(id string) string {
	regroup, _ := c.regroup(id)
	for _, group := range c.affiliations.held() {
		if slices.Contains(regroup.Groups, group) {
			return group
		}
	}
	return ""
}

func (c *Client) handleRegroup(r *sipx.Request, data []byte) error {
	document, err := body.ParseRegroup(data)
	if err != nil {
		return err
	}
	notice := RegroupNotice{Removed: document.Action == body.Remove, Regroup: Regroup{
		ID: string(document.ID), Preconfigured: string(document.Preconfigured), Groups: plain(document.Groups), Users: plain(document.Users),
	}}
	if notice.Reply = ask(r, c.cfg.OnRegroup, notice); notice.Reply != Accept {
		c.events.add(notice)
		c.turnDown(r, notice.Reply)
		return nil
	}
	c.mu.Lock()
	if notice.Removed {
		delete(c.regroups, notice.ID)
	} else {
		c.regroups[notice.ID] = notice.Regroup
	}
	c.events.add(notice)
	c.mu.Unlock()
	reply(r, sip.StatusOK)
	return nil
}
