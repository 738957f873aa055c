package core

import (
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

// monitor hears a group's calls without being a participant.
type monitor struct {
	group  mc.GroupID
	ear    voice.Local
	call   *call
	stream *voice.Stream
}

// Monitor sends the speech of a group, or of the regroup that it is in, to ear until stop is called.
func (c *Core) Monitor(g mc.GroupID, ear voice.Local) (stop func()) {
	m := &monitor{group: g, ear: ear}
	c.locked(func() {
		c.monitors[m] = struct{}{}
		c.findCall(m)
	})
	return func() {
		c.locked(func() {
			delete(c.monitors, m)
			if m.stream != nil {
				m.stream.Close()
			}
		})
	}
}

func (c *Core) findCall(m *monitor) {
	for _, call := range c.calls {
		c.attach(m, call)
	}
}

func (c *Core) attachMonitors(call *call) {
	for m := range c.monitors {
		c.attach(m, call)
	}
}

func (c *Core) attach(m *monitor, call *call) {
	if r := c.activeRegroupOf(m.group); m.call == nil && (m.group == call.group || m.group == call.host || r != nil && r.ID == call.group) {
		m.call, m.stream = call, call.bridge.NewStream(nil)
		m.stream.ConnectLocal(m.ear)
	}
}

func (c *Core) detachMonitors(call *call) {
	for m := range c.monitors {
		if m.call == call {
			m.call, m.stream = nil, nil
			c.findCall(m)
		}
	}
}
