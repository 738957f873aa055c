package iwf

import (
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// publishRegroups shows consoles the regroups that they did not make themselves.
func (g *Gateway) publishRegroups() {
	d, regroups := g.directory(), g.server.Regroups()
	for _, l := range d.links {
		publisher, ok := l.radio.(lmr.Publisher)
		if !ok {
			continue
		}
		var patches []lmr.Patch
		for _, r := range regroups {
			if patch := d.patchFor(l, r); len(patch.Talkgroups) > 1 && r.State == mcptt.Active && !g.madeBy(l, r) {
				patches = append(patches, patch)
			}
		}
		publisher.Publish(patches)
	}
}

func (g *Gateway) madeBy(l *link, r mcptt.Regroup) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for key, record := range g.patches {
		if key.Link == l.name && record.Regroup == r.ID && record.Formed {
			return true
		}
	}
	return false
}
