package api

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/csv"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/crosspatch-iwf/crosspatch/api/internal/page"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

const historyTable = store.Table[call]("history")

type historyFilter struct {
	Group string    `query:"group"`
	User  string    `query:"user" doc:"As initiator, callee or talker."`
	State callState `query:"state" enum:"ended,refused,skipped"`
}

type historyQuery struct {
	page.Query
	Group string    `query:"group"`
	User  string    `query:"user" doc:"As initiator, callee or talker."`
	State callState `query:"state" enum:"ended,refused,skipped"`
}

func (f historyFilter) keep() func(call) bool {
	group, user := spelt[mcptt.GroupID](f.Group), spelt[mcptt.UserID](f.User)
	return func(c call) bool {
		return (group == "" || c.Group == group) && (f.State == "" || c.State == f.State) &&
			(user == "" || c.Initiator == user || c.Callee == user || slices.ContainsFunc(c.Talkers, func(p person) bool { return p.ID == user }))
	}
}

func (a *API) historyRoutes(r router) {
	handle(r, route{pattern: "GET /v1/history", role: configs.Viewer, summary: "List ended and refused calls and skipped transmissions, newest first"},
		func(_ context.Context, in *historyQuery) (*reply[page.List[call]], error) {
			a.inbox.settle()
			return replyWith(page.Newest(in.Query, a.history.Before, historyFilter{in.Group, in.User, in.State}.keep(), call.inBrief))
		})
	handle(r, route{pattern: "GET /v1/history/{id}", role: configs.Viewer, summary: "Read a past call, with its bursts and steps"}, a.readPastCall)
	handle(r, route{pattern: "GET /v1/history.csv", role: configs.Viewer, summary: "Export the history", media: "text/csv"}, a.exportHistory)
}

func (a *API) readPastCall(_ context.Context, in *byID) (*reply[call], error) {
	a.inbox.settle()
	for _, c := range a.history.Before(math.MaxInt) {
		if string(c.ID) == in.ID {
			return replyWith(c, nil)
		}
	}
	return nil, refuse(mcptt.NoSuchCall, "the history has no call %.100s", in.ID)
}

func (a *API) exportHistory(_ context.Context, in *historyFilter) (*huma.StreamResponse, error) {
	a.inbox.settle()
	rows := [][]string{{"id", "state", "started", "seconds", "group", "group_name", "initiator", "initiator_name", "callee", "urgency", "talkers", "reason", "detail"}}
	keep := in.keep()
	for _, c := range a.history.Before(math.MaxInt) {
		if keep(c) {
			rows = append(rows, c.row())
		}
	}
	file := bytes.NewBufferString("\ufeff") // without the mark, Excel reads a code page
	if err := csv.NewWriter(file).WriteAll(rows); err != nil {
		return nil, err
	}
	return download(file.Bytes(), "text/csv; charset=utf-8", "history.csv")
}

func (c call) row() []string {
	var talkers []string
	for _, p := range c.Talkers {
		talkers = append(talkers, cmp.Or(p.Name, string(p.ID)))
	}
	row := []string{
		string(c.ID), string(c.State), c.Started.UTC().Format(time.RFC3339), strconv.FormatFloat(c.Ended.Sub(c.Started).Abs().Seconds(), 'f', 1, 64),
		string(c.Group), c.GroupName, string(c.Initiator), c.InitiatorName, string(c.Callee), c.Urgency, strings.Join(talkers, ", "), string(c.Reason), c.Detail,
	}
	for i := range row {
		row[i] = formulaStart.ReplaceAllString(row[i], "$1'$2")
	}
	return row
}

// formulaStart finds what a spreadsheet would take for a formula: at the start
// of a cell, or where one that splits lines at semicolons or tabs would start one.
var formulaStart = regexp.MustCompile(`(^|[;\t\r\n])([\s"]*[=+\-@])`)

// skipped is the history's record of a transmission that the gateway did not carry.
func (a *API) skipped(e iwf.Event) call {
	c := call{
		ID: mcptt.CallID(strings.ToLower(rand.Text()[:16])), State: callSkipped, Group: e.Group, GroupName: a.groupName(e.Group), Link: e.Link,
		Urgency: mcptt.Urgency(0).String(), Started: e.Time, Ended: e.Time, Reason: cmp.Or(e.Reason, mcptt.Reason(e.Kind)), Detail: e.Detail,
	}
	if e.Talker != "" {
		c.Initiator, c.InitiatorName = e.Talker, a.userName(e.Talker)
		c.Steps = []step{{Time: e.Time, Party: string(e.Link), Protocol: "radio", Text: "key-up skipped: " + e.Detail}}
		return c
	}
	if e.Unit != 0 {
		entry, _ := a.catalog.Radios.Get(configs.Radio{Link: configs.LinkName(e.Link), ID: configs.UnitID(e.Unit)}.EntryKey()) // it need not be listed
		c.Initiator, c.InitiatorName = a.gateway.RadioUser(iwf.Radio{Link: e.Link, ID: e.Unit}), entry.Value.Name
	}
	c.Steps = []step{{
		Time: e.Time, Party: cmp.Or(string(c.Initiator), string(e.Link)), Inbound: true, Protocol: "radio",
		Text: fmt.Sprintf("key-up on talkgroup %d, skipped: %s", e.Talkgroup, e.Detail),
	}}
	return c
}
