package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

func regroupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "regroup", Short: "Create, list and cancel regroups on a running server",
		// Without these, a misspelt subcommand would print the help and succeed.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(regroupCreateCommand(), regroupListCommand(), regroupCancelCommand())
	return cmd
}

type regroupRow struct {
	ID, State, Origin, Reason, Detail string
	OriginName                        string `json:"origin_name"`
	Groups, Users                     []string
}

func regroupTable(regroups []answer[regroupRow]) string {
	return tabulate("REGROUP STATE ORIGIN JOINS", regroups, func(r regroupRow) []string {
		joins := strings.Join(append(r.Groups, r.Users...), " ")
		if r.Reason != "" {
			joins += fmt.Sprintf(" (%s: %s)", r.Reason, r.Detail)
		}
		return []string{r.ID, r.State, r.Origin + " " + r.OriginName, joins}
	})
}

// fullID lets a bare name stand for an ID in the server's own domain.
func (s apiServer) fullID(name string) string {
	if name == "" || strings.Contains(name, "@") {
		return name
	}
	return "sip:" + name + "@" + s.Domain
}

type regroupOrder struct {
	ID            string              `json:"id,omitempty"`
	Preconfigured string              `json:"preconfigured_group,omitempty"`
	Groups        []string            `json:"groups,omitempty"`
	Users         []string            `json:"users,omitempty"`
	Talkgroups    []configs.Talkgroup `json:"talkgroups,omitempty"`
	Patch         string              `json:"patch,omitempty"`
	Broadcast     bool                `json:"broadcast,omitempty"`
	Owner         string              `json:"owner,omitempty"`
}

func regroupCreateCommand() *cobra.Command {
	var order regroupOrder
	var talkgroups []string
	var dryRun bool
	cmd := apiCommand(&cobra.Command{
		Use:   "create [GROUP...]",
		Short: "Join groups, users or talkgroups into one regroup",
		Long:  "Join groups, users or talkgroups into one regroup. A bare name, such as fire, is an ID in the server's domain.",
		Example: `  crosspatch regroup create fire ems --preconfigured-group incident
  crosspatch regroup create --talkgroups town:101,state:7`,
	}, func(ctx context.Context, c *apiClient, groups []string) error {
		order.Groups = groups
		for _, text := range talkgroups {
			link, number, _ := strings.Cut(text, ":")
			id, err := strconv.ParseUint(number, 10, 32)
			if err != nil {
				return fmt.Errorf("--talkgroups: %q is not LINK:NUMBER, such as town:101", text)
			}
			order.Talkgroups = append(order.Talkgroups, configs.Talkgroup{Link: configs.LinkName(link), ID: configs.TalkgroupID(id)})
		}
		return order.place(ctx, c, dryRun)
	})
	flags := cmd.Flags()
	flags.StringVar(&order.ID, "id", "", "the regroup's `ID`; made up if left out")
	flags.StringVar(&order.Preconfigured, "preconfigured-group", "", "the `GROUP` whose settings it takes; the link's or the mapping's if left out")
	flags.StringSliceVar(&order.Users, "users", nil, "join these `USERS` in place of groups")
	flags.StringSliceVar(&talkgroups, "talkgroups", nil, "join the groups of these talkgroups, each `LINK:NUMBER`")
	flags.StringVar(&order.Patch, "patch", "", "take what is left out from the regroup mapping of this patch `NAME`")
	flags.BoolVar(&order.Broadcast, "broadcast", false, "let only the owner talk")
	flags.StringVar(&order.Owner, "owner", "", "the `USER` who may talk in a broadcast")
	flags.BoolVar(&dryRun, "dry-run", false, "say whether it would be refused, without acting")
	return cmd
}

func (o regroupOrder) place(ctx context.Context, c *apiClient, dryRun bool) error {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	server, err := c.server(ctx)
	if err != nil {
		return err
	}
	o.ID, o.Preconfigured, o.Owner = server.fullID(o.ID), server.fullID(o.Preconfigured), server.fullID(o.Owner)
	for _, ids := range [][]string{o.Groups, o.Users} {
		for i := range ids {
			ids[i] = server.fullID(ids[i])
		}
	}
	body, err := json.Marshal(o)
	if err != nil {
		return err
	}
	made, err := ask[regroupRow](ctx, c, http.MethodPost, "/v1/regroups?dry_run="+strconv.FormatBool(dryRun), body)
	if err != nil {
		return err
	}
	if dryRun {
		made.value.State = "would form"
	}
	return c.print(made, regroupTable([]answer[regroupRow]{made}))
}

func regroupListCommand() *cobra.Command {
	return apiCommand(&cobra.Command{Use: "list", Short: "List the regroups, and the console patches that were refused", Args: cobra.NoArgs},
		func(ctx context.Context, c *apiClient, _ []string) error {
			ctx, cancel := context.WithTimeout(ctx, answerTimeout)
			defer cancel()
			regroups, err := askList[regroupRow](ctx, c, "/v1/regroups")
			if err != nil {
				return err
			}
			return c.print(map[string]any{"items": regroups}, cmp.Or(regroupTable(regroups), "There are no regroups."))
		})
}

func regroupCancelCommand() *cobra.Command {
	var force bool
	cmd := apiCommand(&cobra.Command{Use: "cancel ID", Short: "Cancel a regroup", Args: cobra.ExactArgs(1)},
		func(ctx context.Context, c *apiClient, args []string) error {
			ctx, cancel := context.WithTimeout(ctx, answerTimeout)
			defer cancel()
			server, err := c.server(ctx)
			if err != nil {
				return err
			}
			id := server.fullID(args[0])
			body, err := c.send(ctx, http.MethodDelete, "/v1/regroups/"+url.PathEscape(id)+"?force="+strconv.FormatBool(force), nil)
			if err != nil {
				return err
			}
			defer body.Close()
			return c.print(map[string]string{"id": id, "state": "removed"}, "Cancelled "+id+".")
		})
	cmd.Flags().BoolVar(&force, "force", false, "cancel it even in an emergency, or when its home refuses")
	return cmd
}
