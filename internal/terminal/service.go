package terminal

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

func (t *terminal) affiliate(ctx context.Context, args []string) error {
	wanted := t.ids(args)
	held, err := t.client.Affiliate(ctx, wanted...)
	if refused := slices.DeleteFunc(wanted, func(g string) bool { return slices.Contains(held, g) }); err == nil && len(refused) > 0 {
		return fmt.Errorf("the server left out %s: no such group, not a member, or too many", list(refused))
	}
	return err
}

func (t *terminal) alert(ctx context.Context, args []string) error {
	return t.client.Alert(ctx, t.id(args[0]))
}

func (t *terminal) cancelAlert(ctx context.Context, args []string) error {
	ids := append(t.ids(args), "")
	return t.client.CancelAlert(ctx, ids[0], ids[1])
}

func (t *terminal) regroup(ctx context.Context, args []string) error {
	ids := t.ids(args)
	return t.client.CreateRegroup(ctx, client.Regroup{ID: ids[0], Preconfigured: ids[1], Groups: ids[2:]})
}

func (t *terminal) regroupUsers(ctx context.Context, args []string) error {
	ids := t.ids(args)
	return t.client.CreateRegroup(ctx, client.Regroup{ID: ids[0], Preconfigured: ids[1], Users: ids[2:]})
}

func (t *terminal) unregroup(ctx context.Context, args []string) error {
	return t.client.RemoveRegroup(ctx, client.Regroup{ID: t.id(args[0])})
}

// status asks the server for the affiliations, which then show as an event.
func (t *terminal) status(ctx context.Context, _ []string) error {
	for _, call := range t.client.Calls() {
		t.say("in %s, with %v", describeCall(call.Info()), call.Codec())
	}
	for _, r := range t.client.Regroups() {
		t.say("in %s", describeRegroup(r))
	}
	_, err := t.client.Affiliations(ctx)
	return err
}

var errNoDocuments = errors.New("documents need --login")

func (t *terminal) groups(ctx context.Context, _ []string) error {
	if t.documents.Root == "" {
		return errNoDocuments
	}
	groups, err := t.documents.Groups(ctx, t.client.User())
	if err != nil {
		return err
	}
	t.say("member of %s", list(groups))
	paths := []client.DocumentPath{client.ProfilePath(t.client.User())}
	for _, g := range groups {
		paths = append(paths, client.GroupPath(g))
	}
	_, err = t.client.WatchDocuments(ctx, paths...)
	return err
}

func (t *terminal) document(ctx context.Context, args []string) error {
	if t.documents.Root == "" {
		return errNoDocuments
	}
	path, ok := map[string]client.DocumentPath{
		"initial": client.InitialConfigPath(t.client.ID()), "device": client.UEConfigPath(t.client.ID()),
		"profile": client.ProfilePath(t.client.User()), "service": client.ServiceConfigPath(),
	}[args[0]]
	if !ok {
		path = client.GroupPath(t.id(args[0]))
	}
	document, err := t.documents.Fetch(ctx, path, "")
	if err == nil {
		t.write(string(document.Data) + "\n")
	}
	return err
}
