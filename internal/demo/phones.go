package demo

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

// phone is an MCPTT client with one selected group.
type phone struct {
	name   string
	client *client.Client
	group  string
	voice  talker
	ear    *listener
}

func (c *county) castPhones(ctx context.Context) (err error) {
	cast := func(name string, unit lmr.UnitID, group string, coding codec.Codec) *phone {
		p := &phone{name: name, group: id(group)}
		if err != nil {
			return p
		}
		user := strings.ToLower(name)
		p.client, err = client.Dial(ctx, client.Config{
			Server: c.node.SIPAddresses()[0], User: id(user), Password: c.password, Media: client.Media{Codecs: []codec.Codec{coding}},
		})
		if err != nil {
			err = fmt.Errorf("registering %s: %w", name, err)
			return p
		}
		c.closers = append(c.closers, p.client.Close)
		p.voice = talker{name: name + ", on a phone", user: id(user), unit: unit, say: p.say}
		p.ear = c.addListener(name+"'s phone", "phone-"+user, p.hear)
		return p
	}
	c.dispatch = cast("Dispatch", 7001, "fire", codec.AMRWB)
	c.command = cast("Command", 7002, "fire", codec.AMRWB)
	c.triage = cast("Triage", 7003, "ems", codec.Opus)
	c.hospital = cast("Hospital", 7000, "ems", codec.AMRWB) // which affiliates late
	for _, p := range []*phone{c.dispatch, c.command, c.triage} {
		if err == nil {
			err = p.affiliate(ctx)
		}
	}
	return err
}

func (p *phone) affiliate(ctx context.Context) error {
	groups, err := p.client.Affiliate(ctx, p.group)
	if err == nil && !slices.Contains(groups, p.group) {
		return fmt.Errorf("%s was not affiliated to %s", p.name, p.group)
	}
	return err
}

// call returns the call of the phone's group, or of the regroup that this is in, and joins it if need be.
func (p *phone) call(ctx context.Context) (*client.Call, error) {
	group := p.group
	for _, regroup := range p.client.Regroups() {
		if slices.Contains(regroup.Groups, p.group) {
			group = regroup.ID
		}
	}
	for _, call := range p.client.Calls() {
		if call.Info().Group == group {
			return call, nil
		}
	}
	return p.client.CallGroup(ctx, group, client.CallOptions{})
}

func (p *phone) say(ctx context.Context, clip speech.Clip) error {
	call, err := p.call(ctx)
	if err != nil {
		return err
	}
	return call.Talk(ctx, clip.Samples(), speech.Rate)
}

func (p *phone) hear(ctx context.Context) (reception, error) {
	burst, err := client.Next(ctx, p.client, func(b client.Burst) bool { return len(b.Frames) > 0 })
	if err != nil {
		return reception{}, err
	}
	return decoded(reception{user: burst.User}, burst.Frames)
}

// awaitNotices waits until each phone has been told that a regroup was created, or removed.
func awaitNotices(ctx context.Context, regroup string, removed bool, phones ...*phone) error {
	for _, p := range phones {
		if _, err := client.Next(ctx, p.client, func(n client.RegroupNotice) bool { return n.ID == regroup && n.Removed == removed }); err != nil {
			return fmt.Errorf("%s got no notice about %s: %w", p.name, regroup, err)
		}
	}
	return nil
}
