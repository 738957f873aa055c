package voice

import (
	"slices"
	"sync"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

const mailboxSize = 64

// mailbox calls a stream's Handler in order, on a goroutine that exists only
// while there is something to say. A Handler that blocks holds up no other leg.
type mailbox struct {
	plane *Plane
	serve func() // m.empty, bound once

	mu      sync.Mutex
	handler Handler          // nil once closed
	queue   []*floor.Message // nil stands for Speech
	serving bool
}

func (m *mailbox) open(p *Plane, h Handler) { m.plane, m.handler, m.serve = p, h, m.empty }

func (m *mailbox) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.handler, m.queue = nil, nil
}

// put queues a message, or a notice of speech if that is nil.
func (m *mailbox) put(message *floor.Message) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.handler == nil:
	case message == nil && len(m.queue) > 0 && m.queue[len(m.queue)-1] == nil:
	case len(m.queue) == mailboxSize:
		m.plane.drops.Add(drops.Overflow, nil)
	default:
		m.queue = append(m.queue, message)
		if !m.serving {
			m.serving = true
			m.plane.running.Add(1)
			go m.serve()
		}
	}
}

func (m *mailbox) empty() {
	defer m.plane.running.Done()
	m.mu.Lock()
	defer m.mu.Unlock()
	for len(m.queue) > 0 {
		h, message := m.handler, m.queue[0]
		m.queue = slices.Delete(m.queue, 0, 1)
		m.mu.Unlock()
		m.call(h, message)
		m.mu.Lock()
	}
	m.serving = false
}

func (m *mailbox) call(h Handler, message *floor.Message) {
	defer m.plane.contain()
	if message == nil {
		h.Speech()
	} else {
		h.Floor(*message)
	}
}
