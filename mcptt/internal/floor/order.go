package floor

import "time"

// maxReordering is how far a network may let one message get ahead of another.
const maxReordering = 250 * time.Millisecond

// Overtaken reports whether m may be a repeat of Floor Idle (T7) that was sent before the grant
// which arrived ahead of it. Floor Granted has no sequence number by which to tell. Ignoring an
// Idle that was true costs little, since a server revokes whoever talks without permission (§6.3.5.4.6).
func (m *Message) Overtaken(granted, arrived time.Time) bool {
	return m.Type == Idle && arrived.Sub(granted) < maxReordering
}
