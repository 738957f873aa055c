package core

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

// dialog is one end of a call leg: a core's, where it is the leg's [Dialog] and its media, or a phone's.
type dialog struct {
	w     *world
	link  link
	alive context.Context // of the party that it belongs to
	ctx   context.Context // ends with this end of the dialog
	peer  atomic.Pointer[dialog]

	process *process
	leg     *Leg
	to      Address

	line *line
}

func (p *process) dialogOf(leg *Leg, to Address) *dialog {
	d := &dialog{w: p.system.w, link: link{string(p.Domain), string(to.Partner)}, alive: p.alive, process: p, leg: leg, to: to}
	if leg != nil {
		d.ctx = leg.Context()
	}
	return d
}

// invite sets up the dialog. Answer returns the far end even when it refuses.
func (d *dialog) invite(ctx context.Context, inv Invitation, answer func(context.Context) (*dialog, Answer, error)) (Answer, error) {
	ringing, cancelled := context.WithCancel(d.w.ctx)
	defer context.AfterFunc(ctx, func() { d.w.post(d.alive, d.link, "CANCEL", cancelled) })()
	what := fmt.Sprintf("INVITE %s %s>%s %s via %q caller %s callee %q %s running=%v rejoin=%q",
		inv.Kind, inv.From, d.to.Role, inv.Group, inv.Constituent, inv.Caller, inv.Callee, inv.Urgency, inv.Running, inv.Rejoin)
	acknowledged := make(chan bool, 1)
	result, err := exchange(ctx, d.alive, d.w, d.link, what, func() (Answer, context.Context, error) {
		defer cancelled()
		far, result, err := answer(ringing)
		if err == nil {
			far.link = d.link.back()
			far.peer.Store(d)
			d.peer.Store(far)
			d.w.running.Go(func() { far.awaitAck(acknowledged) })
		}
		return result, far.alive, err
	})
	if acknowledged <- err == nil; err == nil {
		d.run()
	}
	return result, err
}

// awaitAck gives up on a caller who never saw the answer.
func (d *dialog) awaitAck(acknowledged <-chan bool) {
	d.run()
	if !<-acknowledged && sleep(d.ctx, time.Second) {
		d.lost()
	}
}

func (d *dialog) run() {
	if d.leg != nil {
		d.leg.Stream().ConnectLocal(voice.Local{Sink: d, Codec: codec.PCMU})
		d.leg.Attach(d)
	}
	d.w.running.Go(func() {
		<-d.ctx.Done()
		// A BYE that is lost leaves the far end to find out by probing.
		if peer := d.peer.Load(); !d.w.post(d.alive, d.link, peer.bye(), peer.hungUp) && sleep(peer.ctx, 10*time.Second) {
			peer.lost()
		}
	})
}

func (d *dialog) bye() string {
	if d.ctx.Err() != nil {
		return "" // it is the one that hung up
	}
	return "BYE"
}

func (d *dialog) hungUp() {
	if d.line != nil {
		d.line.hangUp()
	} else {
		d.leg.Leave()
	}
}

func (d *dialog) lost() {
	if d.line != nil {
		d.line.hangUp()
	} else {
		d.leg.Lose()
	}
}

// Floor implements [voice.Sink].
func (d *dialog) Floor(m floor.Message) {
	peer := d.peer.Load()
	d.w.post(d.alive, d.link, "", func() {
		if peer.line != nil {
			peer.line.Floor(m)
		} else {
			peer.leg.Floor(m)
		}
	})
}

// Frame implements [voice.Sink].
func (d *dialog) Frame(f codec.Frame) {
	peer := d.peer.Load()
	f.Data = slices.Clone(f.Data)
	d.w.post(d.alive, d.link, "", func() {
		if peer.line != nil {
			peer.line.Frame(f)
		} else {
			peer.leg.Stream().Speak(f)
		}
	})
}

func (d *dialog) Update(ctx context.Context, change Declaration) error {
	peer := d.peer.Load()
	what := fmt.Sprintf("re-INVITE %s %s", change.Group, change)
	if d.to.Role == Controlling {
		change.Group = ""
	}
	return request(ctx, d.alive, d.w, d.link, what, func() (context.Context, error) {
		if peer.line != nil {
			peer.line.updated(change)
			return peer.alive, nil
		}
		return peer.alive, peer.leg.Update(peer.alive, change)
	})
}

func (d *dialog) ReportTalker(ctx context.Context, talker arbiter.Request, _ uint32) error {
	peer := d.peer.Load()
	return request(ctx, d.alive, d.w, d.link, "INFO "+string(talker.User), func() (context.Context, error) {
		peer.leg.Floor(talker.Message())
		return peer.alive, nil
	})
}

func (d *dialog) FollowRoster(ctx context.Context) {
	peer := d.peer.Load()
	changed := make(chan struct{}, 1)
	poke := func(Event) {
		select {
		case changed <- struct{}{}:
		default:
		}
	}
	poke(Event{})
	stop := peer.process.Watch(poke)
	d.w.running.Go(func() {
		defer stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-changed:
			}
			if _, users, err := peer.process.Roster(peer.leg.State().Call, Viewer{Partner: d.process.Domain}); err == nil {
				d.w.post(peer.alive, peer.link, "", func() { d.leg.SetRoster(users) })
			}
		}
	})
}

func (d *dialog) Follow(context.Context, Contact) {
	if d.peer.Load().ctx.Err() != nil {
		d.leg.Lose()
	}
}
