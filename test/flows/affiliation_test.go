package flows

import (
	"slices"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestTS24379_9_2_2_2_3_AffiliationByPublish(t *testing.T) {
	w := world(t, rig.Setup{
		Users:  map[string]string{"bob": "max_affiliations: 2"},
		Groups: map[string]string{"office": `members: ["sip:alice@county.example.org"]`},
	})
	bob := w.Server.Phone("bob")
	for _, step := range []struct{ ask, get []string }{
		{[]string{w.Office, w.Server.ID("nowhere"), w.Server.ID("incident"), w.Fire}, []string{w.Fire}},
		{[]string{w.EMS, w.Police, w.Roads}, []string{w.EMS, w.Police}}, // N2, and the list replaces the last
		{nil, nil},
	} {
		got, err := bob.Affiliate(rig.Context(t), step.ask...)
		if slices.Sort(got); err != nil || !slices.Equal(got, step.get) {
			t.Errorf("asking for %v gave %v (%v), want %v", step.ask, got, err, step.get)
		}
	}
}

func TestTS24379_9_2_2_2_5_NotifyRepeatsThePublishersID(t *testing.T) {
	w := world(t, rig.Setup{})
	alice := newHandset(t, w, "alice").register(600)
	alice.subscribe().is(200)
	alice.accept("NOTIFY")
	alice.affiliate(w.Fire).is(200)
	notice := alice.accept("NOTIFY").has(`group="`+w.Fire+`"`, `status="affiliated"`, clientID)
	if !strings.Contains(notice.text, ">p-7d41c0<") {
		t.Errorf("the NOTIFY lacks the p-id:\n%s", notice.text)
	}
	alice.do("PUBLISH", alice.psi, "Event: presence\nExpires: 3600").is(423).has("Min-Expires: 4294967295")
	alice.do("PUBLISH", alice.psi, "Event: presence\nExpires: 0\nSIP-If-Match: stale").is(412)
}

func TestTS24379_10_1_1_4_4_3_DeaffiliationEndsTheLeg(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Fire), phone(w, "bob", w.Fire)
	call, bobs := alice.Call(w.Fire), bob.Answered(w.Fire)
	bob.Join(w.EMS)
	rig.Ends(t, bobs)
	say(t, call, short)
	whole(t, "the radios", onAir(t, w, 101, 7001), short)
	rig.None[client.FloorTaken](bob)
}
