package console

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// tap keeps what the page hands to the loudspeaker, at the clips' rate. A radio's speech has nothing to alias.
const tap = `(start => {
	window.played = [];
	AudioBufferSourceNode.prototype.start = function (at) {
		window.speaker = this.context;
		const all = this.buffer.getChannelData(0), step = this.buffer.sampleRate / 16000;
		played.push(...all.filter((_, i) => i % step === 0));
		start.call(this, at);
	};
	return true;
})(AudioBufferSourceNode.prototype.start)`

// played returns the tapped audio, once it is as long as a clip.
func (b *browser) played(clip speech.Clip) []codec.Frame {
	b.t.Helper()
	b.await(`played.length >= %d && speaker.state === 'running'`, len(clip.Samples()))
	samples := run(b, chromedp.Evaluate[[]int16](`played.map(x => Math.max(-1, Math.min(1, x)) * 32767 | 0)`))
	frames, err := codec.Encode(codec.PCMU, samples, speech.Rate)
	rig.Must(b.t, err)
	return frames
}

func TestListenToACallThenReadItsHistory(t *testing.T) {
	w, b := newWorld(t, "")
	b.tolerate("404") // the call may end between two requests
	b.signIn(w.Server.Host.String(), rig.Token)
	run(b, chromedp.Evaluate[bool](tap))
	alice, bob := w.Server.Phone("alice").Join(w.Fire), w.Server.Phone("bob").Join(w.Fire)
	b.click(tile(w.Fire)+" button", "Listen")
	b.sees("#listening", "Nobody is talking")
	w.Town.Say(1001, 101, speech.Engine)
	call := bob.Hears(w.Radio(1001), speech.Engine).Call
	rig.CheckSpeech(t, "the browser", b.played(speech.Engine), speech.Engine)
	holdFloor(t, call)
	b.sees("#listening", markup+" is talking")
	b.inspect("listening")
	b.click("#listening button", "Stop listening")
	b.await(`speaker.state === 'closed'`)

	b.click("nav a", "Calls")
	if _, err := alice.CallGroup(rig.Context(t), w.Police, client.CallOptions{}); err == nil {
		t.Fatal("a call of a group that the caller has not joined was accepted")
	}
	b.sees("tr", "RefusedThe caller had not joined")
	b.inspect("history")
	b.click("tr a", "Police")
	b.sees(".notice", "The caller had not joined")
	b.sees(".ladder .failure", "403")
	b.inspect("refused-call")

	b.click("a", "All calls")
	b.click("tr a", "Fire")
	b.sees("h1", "Running")
	w.Server.Expect(http.StatusNoContent, http.MethodDelete, fmt.Sprint("/v1/calls/", w.Server.Await("/v1/calls", nil)["id"]), nil)
	b.sees(".notice", "An operator ended it")
	b.sees(".ladder .party", markup)
	for _, protocol := range []string{"sip", "floor", "radio"} {
		b.sees(".ladder .step."+protocol, "")
	}
	b.inspect("ladder")
}
