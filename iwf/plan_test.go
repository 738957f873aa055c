package iwf

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

func TestIdentitiesHaveOneSpelling(t *testing.T) {
	d := newDirectory(Plan{Identities: map[Radio]mcptt.UserID{{"north-2", 5}: "sip:engine@x.org"}}, "x.org", map[LinkName]*link{"north-2": {}})
	for id, want := range map[mcptt.UserID]lmr.UnitID{
		"sip:north-2-1001@x.org": 1001, "sip:engine@x.org": 5,
		"sip:north-2-5@x.org": 0, "sip:north-2-01001@x.org": 0, "sip:north-2-1001@y.org": 0, "sip:north-2-0@x.org": 0,
		"sip:north-2-16777216@x.org": 0, "sip:south-1001@x.org": 0, "sip:north-2-tg101@x.org": 0, "sip:alice@x.org": 0,
	} {
		if radio, ok := d.radioOf(id); ok != (want != 0) || ok && radio != (Radio{"north-2", want}) {
			t.Errorf("radioOf(%s) = %v, %v; want radio %d", id, radio, ok, want)
		}
	}
	if got, ok := d.talkgroupOf("sip:north-2-tg101@x.org"); !ok || got != (Talkgroup{"north-2", 101}) {
		t.Errorf("talkgroupOf = %v, %v", got, ok)
	}
}

func TestALinksOwnMappingComesFirst(t *testing.T) {
	anywhere, own, numbered := Mapping{Patch: "Storm", Regroup: "any"}, Mapping{Link: "town", Patch: "storm", Regroup: "own"}, Mapping{Supergroup: 9001, Regroup: "numbered"}
	for _, mappings := range [][]Mapping{{anywhere, own, numbered}, {numbered, own, anywhere}} {
		d := newDirectory(Plan{Mappings: mappings}, "x.org", nil)
		for _, c := range []struct {
			link       LinkName
			name       string
			supergroup lmr.TalkgroupID
			want       mcptt.GroupID
		}{{"town", "STORM", 0, "own"}, {"state", "STORM", 0, "any"}, {"", "STORM", 0, "any"}, {"town", "", 9001, "numbered"}, {"town", "", 0, ""}} {
			if got, _ := d.mappingFor(c.link, c.name, c.supergroup); got.Regroup != c.want {
				t.Errorf("%+v has the mapping %q", c, got.Regroup)
			}
		}
	}
}
