package console

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// markup is a name that would run, and break the content policy, if it were ever read as HTML.
const markup = `<img src=x onerror=alert(1)> & "Co"`

// newWorld has the tiles markup (the office), EMS, Fire, Police and Roads, in that order.
func newWorld(t *testing.T, more string) (*rig.World, *browser) {
	t.Helper()
	t.Parallel()
	w := rig.NewWorld(t, rig.AllInOne, rig.Setup{
		Users:  map[string]string{"alice": "name: Alice, allow: [emergency]", "bob": fmt.Sprintf("name: %q", markup)},
		Groups: map[string]string{"fire": "name: Fire", "ems": "name: EMS", "police": "name: Police", "roads": "name: Roads", "office": fmt.Sprintf("name: %q", markup)},
		More:   more,
	})
	return w, newBrowser(t, w.Server)
}

// holdFloor talks until the call or the test ends, since a silent holder soon loses the floor.
func holdFloor(t *testing.T, call *client.Call) {
	t.Helper()
	frames, err := call.Encode(speech.Dispatch.Samples(), speech.Rate)
	rig.Must(t, err)
	rig.Must(t, call.RequestFloor(rig.Context(t)))
	var talking sync.WaitGroup
	t.Cleanup(talking.Wait)
	talking.Go(func() { _, _ = call.Send(t.Context(), slices.Repeat(frames, 30)) }) // being cut off is expected
}

func tile(group string) string { return fmt.Sprintf("[data-group=%q]", group) }
