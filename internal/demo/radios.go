package demo

import (
	"context"
	"errors"
	"fmt"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/speech/hearing"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/usrpsim"
)

func (c *county) castRadios() {
	c.fire = c.addListener("P25 radios on 101", "dvm-101-fire", c.hearTown(fireTalkgroup))
	c.ems = c.addListener("P25 radios on 102", "dvm-102-ems", c.hearTown(emsTalkgroup))
	c.patrol = c.addListener("ISSI radios on 201", "issi-201-patrol", c.hearState)
	c.forestry = c.addListener("the analog channel", "analog-forestry", c.hearHill)

	town := func(ctx context.Context, t lmr.Transmission, frames []codec.Frame) error {
		return c.town.Talk(ctx, t, frames)
	}
	hill := func(ctx context.Context, t lmr.Transmission, frames []codec.Frame) error {
		return c.hill.Talk(ctx, usrpsim.Speech{Source: t.Source, Frames: frames})
	}
	c.engine = radio("Engine 1, a P25 radio on 101", "town", 1001, fireTalkgroup, codec.IMBE, town)
	c.medic = radio("Medic 2, a P25 radio on 102", "town", 2002, emsTalkgroup, codec.IMBE, town)
	c.trooper = radio("Trooper, a P25 radio on the state's 201", "state", 3001, patrolTalkgroup, codec.IMBE, c.state.Talk)
	c.lookout = radio("Lookout, an analog radio", "hill", 4001, lmr.Channel, codec.Linear, hill)
}

func radio(name, link string, unit lmr.UnitID, talkgroup lmr.TalkgroupID, coding codec.Codec,
	key func(context.Context, lmr.Transmission, []codec.Frame) error,
) talker {
	return talker{name: name, user: id(fmt.Sprintf("%s-%d", link, unit)), unit: unit, say: func(ctx context.Context, clip speech.Clip) error {
		frames, err := codec.Encode(coding, clip.Samples(), speech.Rate)
		if err != nil {
			return err
		}
		return key(ctx, lmr.Transmission{Source: unit, Talkgroup: talkgroup}, frames)
	}}
}

func (c *county) hearTown(talkgroup lmr.TalkgroupID) func(context.Context) (reception, error) {
	return func(ctx context.Context) (reception, error) {
		heard, err := c.town.Next(ctx, talkgroup)
		if err != nil {
			return reception{}, err
		}
		recording, err := heard.Wait(ctx)
		if err != nil {
			return reception{}, err
		}
		if !recording.Terminated {
			return reception{}, errors.New("the gateway did not unkey")
		}
		return decoded(reception{unit: heard.Source}, recording.Frames)
	}
}

func (c *county) hearState(ctx context.Context) (reception, error) {
	heard, err := c.state.Hear(ctx, patrolTalkgroup)
	if err != nil {
		return reception{}, err
	}
	frames, err := heard.Wait(ctx)
	if err != nil {
		return reception{}, err
	}
	return decoded(reception{unit: heard.Source}, frames)
}

func (c *county) hearHill(ctx context.Context) (reception, error) {
	heard, err := c.hill.Hear(ctx)
	return reception{unit: heard.Source, coding: "PCM", sound: heard.PCM}, err
}

func decoded(r reception, frames []codec.Frame) (_ reception, err error) {
	if len(frames) == 0 {
		return r, errors.New("a key-up with no speech")
	}
	r.coding = frames[0].Codec.String()
	r.sound, err = codec.Decode(frames, hearing.Rate)
	return r, err
}
