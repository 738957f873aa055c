package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Affiliate makes groups the client's whole list of affiliations; none ends them
// all. It returns the groups that the server confirms. A refused group is no
// error: it is missing from the result (TS 24.379 §9.2.2.2.3).
func (c *Client) Affiliate(ctx context.Context, groups ...string) ([]string, error) {
	var check idChecker
	wanted := body.ClientGroups{Client: c.clientID()}
	for _, group := range groups {
		wanted.Groups = append(wanted.Groups, body.Affiliation{Group: id[mc.GroupID](&check, group)})
	}
	if check.err != nil {
		return nil, check.err
	}
	return c.affiliations.replace(ctx, len(groups), func(pid string) body.Part {
		return body.UserPresence{User: mc.UserID(c.cfg.User), Clients: []body.ClientGroups{wanted}, PID: pid}.Part()
	})
}

// Affiliations asks the server for the client's groups. After this or
// [Client.Affiliate], each change is an [Affiliations] event.
func (c *Client) Affiliations(ctx context.Context) ([]string, error) {
	return c.affiliations.fetch(ctx)
}

func (c *Client) readAffiliations(data []byte) (presenceReport, Event, error) {
	if body.IsAliasPresence(data) {
		return presenceReport{}, nil, nil
	}
	document, err := body.ParseUserPresence(data)
	report := presenceReport{pid: document.PID}
	for _, tuple := range document.Clients {
		if tuple.Client != c.clientID() {
			continue
		}
		for _, a := range tuple.Groups {
			if a.Status == body.Affiliating || a.Status == body.Deaffiliating {
				report.pending = true
			} else {
				report.held = append(report.held, string(a.Group))
			}
		}
	}
	return report, Affiliations{Groups: slices.Clone(report.held)}, err
}

// AffiliationCommand asks a user to change their affiliations (TS 24.379 §9.2.1.4).
// As an event it is one that came, and that the client obeys unless its hook refuses.
type AffiliationCommand struct {
	From        string // set in one that came
	Affiliate   []string
	Deaffiliate []string
}

// Command sends an affiliation command to another user.
func (c *Client) Command(ctx context.Context, user string, command AffiliationCommand) error {
	var check idChecker
	info := body.Info{RequestURI: id[body.URI](&check, user)}
	document := body.AffiliationCommand{
		Affiliate:   ids[mc.GroupID](&check, command.Affiliate),
		Deaffiliate: ids[mc.GroupID](&check, command.Deaffiliate),
	}
	if check.err != nil {
		return check.err
	}
	if len(command.Affiliate)+len(command.Deaffiliate) == 0 {
		return errors.New("the command names no group")
	}
	return c.message(ctx, info, document.Part())
}

func (c *Client) handleCommand(r *sipx.Request, info body.Info, data []byte) error {
	document, err := body.ParseAffiliationCommand(data)
	if err != nil {
		return err
	}
	command := AffiliationCommand{From: string(info.CallingUser), Affiliate: plain(document.Affiliate), Deaffiliate: plain(document.Deaffiliate)}
	c.events.add(command)
	if decision := ask(r, c.cfg.OnCommand, command); decision != Accept {
		c.turnDown(r, decision)
		return nil
	}
	reply(r, sip.StatusOK)
	if err := c.obey(r.Context(), command); err != nil {
		c.fault(fmt.Errorf("obeying an affiliation command: %w", err))
	}
	return nil
}

func (c *Client) obey(ctx context.Context, command AffiliationCommand) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := c.obeying.take(ctx); err != nil {
		return err
	}
	defer c.obeying.done()
	groups, err := c.Affiliations(ctx)
	if err != nil {
		return err
	}
	groups = slices.DeleteFunc(groups, func(group string) bool {
		_, isRegroup := c.regroup(group) // the server affiliates those by itself
		return isRegroup || slices.Contains(command.Deaffiliate, group) || slices.Contains(command.Affiliate, group)
	})
	_, err = c.Affiliate(ctx, append(groups, command.Affiliate...)...)
	return err
}
