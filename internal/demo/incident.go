package demo

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

// patience bounds a step. One that passes takes a fraction of it.
const patience = 40 * time.Second

var errTooSlow = fmt.Errorf("gave up after %v", patience)

// The console's patch, and the regroups of the story.
const patchName = "Main Street"

var mainStreet, wildfire = id("main-street"), id("wildfire")

type step struct {
	title string
	play  func(*county, context.Context) error
}

var incident = []step{
	{"A radio talks, and phones hear it", (*county).radioTalks},
	{"A phone answers", (*county).phoneAnswers},
	{"A console patches two talkgroups", (*county).consolePatches},
	{"A conflicting regroup is rejected", (*county).conflictIsRejected},
	{"A late user is added", (*county).lateUserJoins},
	{"The patch is cancelled", (*county).patchIsCancelled},
	{"One regroup spans DVM, ISSI, analog and phones", (*county).regroupSpansAll},
}

func (c *county) play(ctx context.Context, steps []step) error {
	for i, s := range steps {
		c.printf("\n%d. %s\n", i+1, s.title)
		ctx, cancel := context.WithTimeoutCause(ctx, patience, errTooSlow)
		err := s.play(c, ctx)
		cancel()
		if err != nil {
			return fmt.Errorf("step %d: %w", i+1, err)
		}
	}
	return nil
}

func (c *county) radioTalks(ctx context.Context) error {
	return c.talk(ctx, c.engine, speech.Engine, c.dispatch.ear, c.command.ear)
}

func (c *county) phoneAnswers(ctx context.Context) error {
	return c.talk(ctx, c.dispatch.voice, speech.Dispatch, c.fire, c.command.ear)
}

func (c *county) consolePatches(ctx context.Context) error {
	c.tell("The town's console patches 101 and 102, and calls the patch %q.", patchName)
	c.town.Patch(dvmsim.Patch{Name: patchName, Talkgroups: []lmr.TalkgroupID{fireTalkgroup, emsTalkgroup}, Repeat: true})
	if err := awaitNotices(ctx, mainStreet, false, c.dispatch, c.command, c.triage); err != nil {
		return err
	}
	c.detail("Fire and EMS are now %s. Their three phones have been told.", mainStreet)
	c.detail("The console itself repeats between the talkgroups, so the gateway takes one copy.")
	return c.talk(ctx, c.medic, speech.Medic, c.dispatch.ear, c.command.ear, c.triage.ear)
}

func (c *county) conflictIsRejected(ctx context.Context) error {
	c.tell("Command asks by phone to regroup Fire with Patrol.")
	rival, groups := id("highway"), []string{id("fire"), id("patrol")}
	err := c.command.client.CreateRegroup(ctx, client.Regroup{ID: rival, Preconfigured: id("incident"), Groups: groups})
	const groupIsRegrouped = 148 // TS 24.379 §4.4.2
	refusal, ok := errors.AsType[*client.Refusal](err)
	if !ok || refusal.Warning.Code != groupIsRegrouped {
		return unexpected(fmt.Sprintf("warning %d", groupIsRegrouped), err)
	}
	c.detail("SIP %d, warning %d: %s", refusal.Status, refusal.Warning.Code, refusal.Warning.Text)

	c.tell("An operator tries the same by REST.")
	err = c.api.regroup(ctx, rival, groups...)
	if p, ok := errors.AsType[*problem](err); !ok || p.Reason != mcptt.AlreadyRegrouped {
		return unexpected(string(mcptt.AlreadyRegrouped), err)
	}
	c.detail("HTTP %v", err)
	return c.api.wantRegroups(ctx, mainStreet)
}

func unexpected(want string, got error) error {
	if got == nil {
		return fmt.Errorf("the regroup was formed, and should have been refused with %s", want)
	}
	return fmt.Errorf("the regroup should have been refused with %s: %w", want, got)
}

func (c *county) lateUserJoins(ctx context.Context) error {
	c.tell("Hospital selects EMS on a phone.")
	if err := c.hospital.affiliate(ctx); err != nil {
		return err
	}
	if err := awaitNotices(ctx, mainStreet, false, c.hospital); err != nil {
		return err
	}
	if _, err := client.Next(ctx, c.hospital.client, func(e client.CallStarted) bool { return e.Info.Group == mainStreet }); err != nil {
		return fmt.Errorf("the late user was not invited to the call: %w", err)
	}
	c.detail("It is told of the regroup, and invited to the call that is going on.")
	return c.talk(ctx, c.command.voice, speech.Command, c.hospital.ear, c.fire, c.ems, c.dispatch.ear, c.triage.ear)
}

func (c *county) patchIsCancelled(ctx context.Context) error {
	c.tell("The console releases the patch.")
	c.town.Unpatch(patchName)
	if err := awaitNotices(ctx, mainStreet, true, c.phones()...); err != nil {
		return err
	}
	c.detail("All four phones have been told. Fire no longer hears EMS.")
	if err := c.talk(ctx, c.medic, speech.Medic, c.triage.ear, c.hospital.ear); err != nil {
		return err
	}
	return c.api.wantRegroups(ctx)
}

func (c *county) regroupSpansAll(ctx context.Context) error {
	c.tell("The fire reaches the hill. An operator regroups Fire, Patrol and Forestry by REST.")
	if err := c.api.regroup(ctx, wildfire, id("fire"), id("patrol"), id("forestry")); err != nil {
		return err
	}
	if err := awaitNotices(ctx, wildfire, false, c.dispatch, c.command); err != nil {
		return err
	}
	if err := c.talk(ctx, c.trooper, speech.Trooper, c.fire, c.forestry, c.dispatch.ear, c.command.ear); err != nil {
		return err
	}
	if err := c.talk(ctx, c.lookout, speech.Lookout, c.fire, c.patrol, c.dispatch.ear, c.command.ear); err != nil {
		return err
	}
	if err := c.talk(ctx, c.command.voice, speech.Command, c.fire, c.patrol, c.forestry, c.dispatch.ear); err != nil {
		return err
	}
	c.tell("The operator cancels the regroup, and each group is its own again.")
	if _, err := c.api.do(ctx, http.MethodDelete, "/v1/regroups/"+url.PathEscape(wildfire), nil); err != nil {
		return err
	}
	return awaitNotices(ctx, wildfire, true, c.dispatch, c.command)
}

func (c *county) phones() []*phone { return []*phone{c.dispatch, c.command, c.triage, c.hospital} }
