package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
)

func statusCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:   "status",
		Short: "Show a running server's links, partners, regroups, calls and emergencies",
		Args:  cobra.NoArgs,
	}, showStatus)
}

type (
	linkRow struct {
		Name, Type, State, Detail string
		Received, Sent            int
	}
	partnerRow struct{ Domain, State, Detail string }
	callRow    struct {
		ID, Group, Callee, Urgency, Talker string
		TalkerName                         string `json:"talker_name"`
		Participants                       []string
	}
	emergencyRow struct {
		Group, Urgency, By string
		Alerts             []struct{}
	}
)

func showStatus(ctx context.Context, c *apiClient, _ []string) error {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	server, err := c.server(ctx)
	links := listUnlessFailed[linkRow](ctx, c, "/v1/links", &err)
	partners := listUnlessFailed[partnerRow](ctx, c, "/v1/partners", &err)
	clients := listUnlessFailed[struct{}](ctx, c, "/v1/registrations", &err)
	regroups := listUnlessFailed[regroupRow](ctx, c, "/v1/regroups", &err)
	calls := listUnlessFailed[callRow](ctx, c, "/v1/calls", &err)
	emergencies := listUnlessFailed[emergencyRow](ctx, c, "/v1/emergencies", &err)
	if err != nil {
		return err
	}
	return c.print(
		map[string]any{
			"domain": server.Domain, "version": server.Version, "registrations": len(clients),
			"links": links, "partners": partners, "regroups": regroups, "calls": calls, "emergencies": emergencies,
		},
		fmt.Sprintf("%s, Crosspatch %s. Registered clients: %d. Regroups: %d. Calls: %d.", server.Domain, server.Version, len(clients), len(regroups), len(calls)),
		tabulate("LINK TYPE STATE RECEIVED SENT DETAIL", links, func(l linkRow) []string {
			return []string{l.Name, l.Type, l.State, strconv.Itoa(l.Received), strconv.Itoa(l.Sent), l.Detail}
		}),
		tabulate("PARTNER STATE DETAIL", partners, func(p partnerRow) []string { return []string{p.Domain, p.State, p.Detail} }),
		regroupTable(regroups),
		tabulate("CALL TO URGENCY PARTICIPANTS TALKER", calls, func(c callRow) []string {
			return []string{c.ID, cmp.Or(c.Group, c.Callee), c.Urgency, strconv.Itoa(len(c.Participants)), cmp.Or(c.TalkerName, c.Talker)}
		}),
		tabulate("EMERGENCY URGENCY ALERTS BY", emergencies, func(e emergencyRow) []string {
			return []string{e.Group, e.Urgency, strconv.Itoa(len(e.Alerts)), e.By}
		}),
	)
}

func listUnlessFailed[T any](ctx context.Context, c *apiClient, path string, err *error) (items []answer[T]) {
	if *err == nil {
		items, *err = askList[T](ctx, c, path)
	}
	return items
}
