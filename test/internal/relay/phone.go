package relay

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// Phone registers a phone that is on the near side of a new relay, with its server on the far side.
func Phone(t testing.TB, server *rig.System, name string, adjust ...func(*client.Config)) (*rig.Phone, *Relay) {
	t.Helper()
	host := rig.Host()
	r := New(t, host, server.Host, 5060)
	return server.Phone(name, append(adjust, func(c *client.Config) { c.Local, c.Server = host, "udp://"+r.Address(Far, 5060) })...), r
}
