package floor

import "time"

// maxReordering is how far a network may let one message get ahead of another.
const maxReordering = 250 * time.Millisecond

// Overtaken reports whether a Floor Idle or Floor Taken may have been sent before the grant that
// arrived ahead of it. Floor Granted has no sequence number by which to tell. Ignoring one that
// was true costs little, since a server revokes whoever talks without permission (§6.3.5.4.6).
func Overtaken(granted, arrived time.Time) bool { return arrived.Sub(granted) < maxReordering }
