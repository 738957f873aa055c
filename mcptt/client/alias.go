package client

import (
	"context"
	"errors"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// ActivateAliases makes aliases the user's whole list of functional aliases;
// none deactivates them all. It returns those that the server confirms (TS 24.379 §9A.2.1.2).
func (c *Client) ActivateAliases(ctx context.Context, aliases ...string) ([]string, error) {
	return c.publishAliases(ctx, aliases, false)
}

// TakeOverAliases is [Client.ActivateAliases] that also takes an alias from the user who holds it.
func (c *Client) TakeOverAliases(ctx context.Context, aliases ...string) ([]string, error) {
	return c.publishAliases(ctx, aliases, true)
}

func (c *Client) publishAliases(ctx context.Context, aliases []string, takeOver bool) ([]string, error) {
	var check idChecker
	document := body.AliasPresence{User: mc.UserID(c.cfg.User), Client: c.clientID(), TakeOver: takeOver}
	for _, alias := range aliases {
		document.Aliases = append(document.Aliases, body.Alias{ID: id[mc.AliasID](&check, alias)})
	}
	if check.err != nil {
		return nil, check.err
	}
	return c.aliases.replace(ctx, len(aliases), func(pid string) body.Part {
		document.PID = pid
		return document.Part()
	})
}

func (c *Client) readAliases(data []byte) (presenceReport, Event, error) {
	document, err := body.ParseAliasPresence(data)
	report := presenceReport{pid: document.PID}
	for _, alias := range document.Aliases {
		switch alias.Status {
		case body.Activating, body.Deactivating:
			report.pending = true
		case body.Activated, "":
			report.held = append(report.held, string(alias.ID))
		}
	}
	return report, Aliases{Active: slices.Clone(report.held)}, err
}

// BindAlias makes an active alias the one that the user goes by in some groups (TS 24.379 §9A.4).
func (c *Client) BindAlias(ctx context.Context, alias string, groups ...string) error {
	var check idChecker
	return c.bind(ctx, &check, body.Info{Binding: body.True, BindingAlias: id[mc.AliasID](&check, alias)}, groups)
}

// UnbindAlias undoes [Client.BindAlias].
func (c *Client) UnbindAlias(ctx context.Context, alias string, groups ...string) error {
	var check idChecker
	return c.bind(ctx, &check, body.Info{Binding: body.False, UnbindingAlias: id[mc.AliasID](&check, alias)}, groups)
}

func (c *Client) bind(ctx context.Context, check *idChecker, info body.Info, groups []string) error {
	list := body.ResourceList(ids[mc.GroupID](check, groups)...)
	if check.err != nil {
		return check.err
	}
	if len(groups) == 0 {
		return errors.New("the binding names no group")
	}
	info.RequestType, info.RequestURI = body.AliasBinding, body.URI(c.cfg.User)
	return c.message(ctx, info, list)
}
