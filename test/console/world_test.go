package console

import (
	"fmt"
	"testing"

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

func tile(group string) string { return fmt.Sprintf("[data-group=%q]", group) }
