package trust

import (
	"cmp"
	"context"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/relay"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// cutInMidSpeech drops everything once a transmission from one side is well under way, its end included.
// The channel is closed at that moment.
func cutInMidSpeech(path *relay.Relay, from relay.Side) <-chan struct{} {
	const (
		signalling = 70 // bytes; no datagram of speech is this short, but for RTP
		underWay   = 500 * time.Millisecond
	)
	cut, isCut := make(chan struct{}), false
	var (
		began time.Time
		seen  int // a link's own long datagram, ahead of the speech, must not bring the cut forward
	)
	path.SetFilter(func(d relay.Datagram) bool {
		if _, isRTP := d.RTP(); !isCut && d.From == from && !d.IsSIP() && (isRTP || len(d.Data) > signalling) {
			began, seen = cmp.Or(began, time.Now()), seen+1
			if isCut = time.Since(began) > underWay && seen > 4; isCut {
				close(cut)
			}
		}
		return !isCut
	})
	return cut
}

func await(t *testing.T, what string, event <-chan struct{}) {
	t.Helper()
	select {
	case <-event:
	case <-rig.Context(t).Done():
		t.Fatalf("gave up waiting for %s", what)
	}
}

// mend restores a cut link, once the gateway has missed it.
func (l linked) mend() {
	l.Helper()
	if l.probed {
		l.county.Await("/v1/links", rig.Object{"state": "down"})
	}
	stayCut()
	l.path.SetFilter(nil)
	l.awaitLink()
}

// call returns alice's call, which an outage may have outlasted.
func (l linked) call() *client.Call {
	if calls := l.alice.Calls(); len(calls) > 0 {
		return calls[0]
	}
	return l.alice.Call(l.fire)
}

func TestLinkCutWhileRadioTalks(t *testing.T) {
	onEachLink(t, func(l linked) {
		cut := cutInMidSpeech(l.path, relay.Far)
		_ = l.talk(rig.Context(l), framesOf(l.T, l.codec, speech.Engine)) // it may notice
		await(l.T, "the cut", cut)
		nextSpeech(l.T, l.alice)
		l.awaitQuiet() // though no terminator has come
		l.mend()
		l.converse(l.call())
	})
}

func TestLinkCutWhilePhoneTalks(t *testing.T) {
	onEachLink(t, func(l linked) {
		cut := cutInMidSpeech(l.path, relay.Near)
		l.alice.Say(l.call(), speech.Dispatch)
		await(l.T, "the cut", cut)
		l.radiosHear() // they unkey by a timer of their own
		l.mend()
		l.converse(l.call())
	})
}

func TestRadioSystemRestartsInMidCall(t *testing.T) {
	onEachLink(t, func(l linked) {
		cut := cutInMidSpeech(l.path, relay.Far)
		ctx, unkey := context.WithCancel(l.Context())
		frames, talked := framesOf(l.T, l.codec, speech.Engine), make(chan struct{})
		go func() {
			defer close(talked)
			_ = l.talk(ctx, frames) // it is cut short
		}()
		await(l.T, "the cut", cut)
		unkey()
		<-talked
		l.restart()
		l.path.SetFilter(nil)
		nextSpeech(l.T, l.alice)
		l.awaitQuiet()
		l.awaitLink()
		l.converse(l.call())
	})
}
