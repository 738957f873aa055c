package api

import (
	"context"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/api/internal/page"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

type callState string

const (
	callRunning callState = "running"
	callEnded   callState = "ended"
	callRefused callState = "refused"
	callSkipped callState = "skipped" // a transmission to or from radios that was not carried
)

// call is also the history's record in the store.
type call struct {
	ID            mcptt.CallID  `json:"id"`
	State         callState     `json:"state" enum:"running,ended,refused,skipped"`
	Kind          string        `json:"kind,omitempty" enum:"prearranged,chat,private"`
	Role          string        `json:"role,omitempty" enum:"controlling,non-controlling,participating" doc:"This server's."`
	Group         mcptt.GroupID `json:"group,omitempty"`
	GroupName     string        `json:"group_name,omitempty"`
	Initiator     mcptt.UserID  `json:"initiator,omitempty"`
	InitiatorName string        `json:"initiator_name,omitempty"`
	Callee        mcptt.UserID  `json:"callee,omitempty"`
	CalleeName    string        `json:"callee_name,omitempty"`
	Link          iwf.LinkName  `json:"link,omitempty" doc:"Of a skipped transmission."`
	Urgency       string        `json:"urgency" enum:"routine,imminent-peril,emergency"`
	Broadcast     bool          `json:"broadcast,omitempty"`

	Started time.Time    `json:"started"`
	Ended   time.Time    `json:"ended,omitzero" required:"false"`
	Reason  mcptt.Reason `json:"reason,omitempty" doc:"Why it ended, or was refused or skipped."`
	Detail  string       `json:"detail,omitempty"`

	Participants []mcptt.UserID `json:"participants,omitempty"`
	Talker       mcptt.UserID   `json:"talker,omitempty" doc:"Who has the floor now."`
	TalkerName   string         `json:"talker_name,omitempty"`
	Talkers      []person       `json:"talkers,omitempty" doc:"All who have had the floor."`
	Bursts       []burst        `json:"bursts,omitempty" doc:"Left out of lists."`
	Steps        []step         `json:"steps,omitempty" doc:"Left out of lists."`
}

type person struct {
	ID   mcptt.UserID `json:"id"`
	Name string       `json:"name,omitempty"`
}

type burst struct {
	Talker     mcptt.UserID `json:"talker"`
	TalkerName string       `json:"talker_name,omitempty"`
	Start      time.Time    `json:"start"`
	DurationMS int64        `json:"duration_ms"`
}

type step struct {
	Time     time.Time `json:"time"`
	Party    string    `json:"party,omitempty" doc:"The other end. Left out for all participants."`
	Inbound  bool      `json:"inbound" doc:"It came to this server."`
	Protocol string    `json:"protocol" enum:"sip,floor,radio"`
	Text     string    `json:"text"`
}

// When implements journal.Dated.
func (c call) When() time.Time { return c.Ended }

func (c call) inBrief() call {
	c.Bursts, c.Steps = nil, nil
	return c
}

func (a *API) showCall(c mcptt.Call, state callState) call {
	shown := call{
		ID: c.ID, State: state, Kind: string(c.Kind), Role: string(c.Role), Group: c.Group, GroupName: a.groupName(c.Group),
		Initiator: c.Initiator, InitiatorName: a.userName(c.Initiator), Callee: c.Callee, CalleeName: a.userName(c.Callee),
		Urgency: c.Urgency.String(), Broadcast: c.Broadcast, Started: c.Started, Ended: c.Ended, Reason: c.Reason, Detail: c.Detail,
		Participants: c.Participants, Talker: c.Talker, TalkerName: a.userName(c.Talker),
	}
	for _, b := range c.Bursts {
		talker := person{b.Talker, a.userName(b.Talker)}
		shown.Bursts = append(shown.Bursts, burst{talker.ID, talker.Name, b.Start, b.Duration.Milliseconds()})
		if !slices.Contains(shown.Talkers, talker) {
			shown.Talkers = append(shown.Talkers, talker)
		}
	}
	for _, s := range c.Steps {
		shown.Steps = append(shown.Steps, step{s.Time, s.Party, s.Inbound, string(s.Protocol), s.Text})
	}
	return shown
}

func (a *API) callRoutes(r router) {
	handle(r, route{pattern: "GET /v1/calls", role: configs.Viewer, summary: "List the running calls"},
		func(_ context.Context, in *paged) (*reply[page.List[call]], error) {
			return replyWith(page.Cut(in.Query, a.server.Calls(), func(c mcptt.Call) string { return string(c.ID) },
				func(c mcptt.Call) call { return a.showCall(c, callRunning).inBrief() }))
		})
	handle(r, route{pattern: "GET /v1/calls/{id}", role: configs.Viewer, summary: "Read a running call, with its bursts and steps"},
		func(_ context.Context, in *byID) (*reply[call], error) {
			c, err := a.findCall(in.ID)
			return replyWith(a.showCall(c, callRunning), err)
		})
	handle(r, route{pattern: "DELETE /v1/calls/{id}", role: configs.Console, summary: "End a call"}, a.actOnCall("call-ended", a.server.EndCall))
	handle(r, route{pattern: "DELETE /v1/calls/{id}/floor", role: configs.Console, summary: "Take the floor from its holder"}, a.actOnCall("floor-freed", a.server.FreeFloor))
}

func (a *API) findCall(id string) (mcptt.Call, error) {
	for _, c := range a.server.Calls() {
		if string(c.ID) == id {
			return c, nil
		}
	}
	return mcptt.Call{}, refuse(mcptt.NoSuchCall, "there is no running call %.100s", id)
}

func (a *API) actOnCall(name action, act func(mcptt.CallID) error) func(context.Context, *byID) (*nothing, error) {
	return func(ctx context.Context, in *byID) (*nothing, error) {
		c, err := a.findCall(in.ID)
		if err != nil {
			return nil, err
		}
		if err := a.checkReach(askerOf(ctx), c.Group, c.Initiator, c.Callee); err != nil {
			return nil, err
		}
		if err := act(c.ID); err != nil {
			return nil, err
		}
		a.note(ctx, name, in.ID, string(c.Group))
		return nil, nil
	}
}
