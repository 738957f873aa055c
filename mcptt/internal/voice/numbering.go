package voice

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
)

// maxSources is how many SSRCs a listener's numbering is remembered for. An
// SSRC that returns after more looks to the listener like a restarted source.
const maxSources = 32

// numbering keeps one SSRC's sequence numbers and timestamps running on from
// burst to burst, as one listener sees them.
type numbering struct {
	ssrc   uint32
	bursts int
	next   position
	nextAt time.Time // the time that next.timestamp stands for
}

// numbers are a listener's numberings, the most recently used last.
type numbers []*numbering

func (ns *numbers) of(ssrc uint32) *numbering {
	var n *numbering
	if i := slices.IndexFunc(*ns, func(n *numbering) bool { return n.ssrc == ssrc }); i >= 0 {
		n = (*ns)[i]
		*ns = slices.Delete(*ns, i, i+1)
	} else {
		n = &numbering{ssrc: ssrc, next: position{uint16(rand.Uint32()), rand.Uint32()}} // RFC 3550 §5.1
		*ns = slices.Delete(*ns, 0, max(0, len(*ns)+1-maxSources))
	}
	*ns = append(*ns, n)
	return n
}

// resume returns where a new burst starts: timestamps have run on through the silence.
func (n *numbering) resume(f payload.Format, now time.Time) position {
	at := n.next
	if n.bursts++; n.bursts > 1 && now.After(n.nextAt) {
		at.timestamp += f.Ticks(now.Sub(n.nextAt).Round(codec.FrameTime))
	}
	return at
}

// note records a packet that has been sent.
func (n *numbering) note(at position, f payload.Format, length time.Duration, now time.Time) {
	if jitter.Distance(n.next.seq, at.seq) >= 0 {
		n.next, n.nextAt = position{at.seq + 1, at.timestamp + f.Ticks(length)}, now.Add(length)
	}
}
