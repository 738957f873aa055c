package trust

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

const (
	crashSeeds     = 4
	crashesPerSeed = 50
	// Agreement takes a second or so of timers, so it is not awaited after every crash.
	crashesPerTruce = 10
)

// The county's process is killed again and again, while its partner, its radio network and its phones live on.
func TestKilledAmongChanges(t *testing.T) {
	t.Parallel()
	for seed := range uint64(crashSeeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			c := newCrashes(t, seed)
			for crash := 1; crash <= crashesPerSeed; crash++ {
				c.killAmongChanges()
				c.restart()
				if crash%crashesPerTruce == 0 {
					c.awaitAgreement()
				}
			}
			for _, cell := range c.cells {
				t.Logf("%s: %d changes acknowledged; %d cut short, of which %d were made", cell.name, cell.acknowledged, cell.cutShort, cell.madeUnsaid)
				if cell.acknowledged == 0 || cell.cutShort == 0 {
					t.Errorf("%s was not put to the test", cell.name)
				}
			}
		})
	}
}

type crashes struct {
	*testing.T
	random       *rand.Rand
	county, city *rig.System
	town         *rig.Town
	config       string
	process      *process
	previous     string // the log of the process before

	roamer  *rig.Phone // changes its affiliations
	watcher *rig.Phone // registers only once, and is in a group of each regroup
	cells   []*cell
	patched bool
	asking  chan struct{} // closed once the city's last request is over
}

var watched = []string{"fire", "police", "office", "yard"}

func (c *crashes) watched() (groups []string) {
	for _, name := range watched {
		groups = append(groups, c.county.ID(name))
	}
	return groups
}

func newCrashes(t *testing.T, seed uint64) *crashes {
	c := &crashes{
		T: t, random: rand.New(rand.NewPCG(seed, 0)), town: rig.NewTown(t), asking: make(chan struct{}),
		county: rig.NewSystem(t, "county.example.org"), city: rig.NewSystem(t, "city.example.org"),
	}
	close(c.asking)
	c.city.SIP = "partner_timeout: 1s"
	c.city.Start(groupsOf(c.city, c.county, "transit", "parks", "market") + "partners: [" + c.county.AsPartner("") + "]")
	c.config = c.county.ConfigFile(usersOf(c.county, "roamer", "watcher") +
		groupsOf(c.county, c.city, "fire=town/101", "ems=town/102", "police=town/103", "roads=town/104", "office", "yard", "day", "night") +
		"links: [" + strings.Replace(c.town.AsLink("town", "preconfigured_group: "+c.county.ID("incident")), "ping_interval: 1s", "ping_interval: 300ms", 1) + "]\n" +
		"partners: [" + c.city.AsPartner("") + "]")
	c.process = launch(t, c.config).await(serving)
	t.Cleanup(func() {
		if <-c.asking; t.Failed() {
			t.Logf("logs of the last two processes:\n%s\n%s", c.previous, c.process.output())
		}
	})
	c.roamer, c.watcher = c.county.Phone("roamer"), c.county.Phone("watcher").Join(c.watched()...)
	c.cells = []*cell{
		userCell(c.county), importCell(c.county), affiliationCell(c.county, c.roamer, c.county.ID("day"), c.county.ID("night"), c.city.ID("market")),
		regroupCell(c.county, "local", c.county.ID("ems"), c.county.ID("fire")),
		regroupCell(c.county, "joint", c.county.ID("office"), c.city.ID("transit")),
	}
	return c
}

// killAmongChanges kills the process a seeded moment after a seeded number of answers.
func (c *crashes) killAmongChanges() {
	if c.random.IntN(3) == 0 {
		if c.patched = !c.patched; c.patched {
			c.town.Patch(dvmsim.Patch{Name: "Crash", Talkgroups: []lmr.TalkgroupID{103, 104}})
		} else {
			c.town.Unpatch("Crash")
		}
	}
	c.cityChangesItsRegroup()

	ctx, cancel := context.WithCancel(c.Context())
	answers := make(chan struct{})
	var changers sync.WaitGroup
	for _, cell := range c.cells {
		changers.Go(func() {
			for cell.change(ctx) {
				select {
				case answers <- struct{}{}:
				default:
				}
			}
		})
	}
	for patience, n := rig.Context(c), c.random.IntN(16); n > 0 && patience.Err() == nil; n-- {
		select {
		case <-answers:
		case <-patience.Done():
			c.Error("changes are not being answered")
		}
	}
	time.Sleep(time.Duration(c.random.Int64N(int64(2 * time.Millisecond))))
	c.process.kill()
	cancel()
	changers.Wait()
	c.county.Stop() // which closes the test's idle connections
}

// cityChangesItsRegroup does not wait, since the city may be waiting for the county.
func (c *crashes) cityChangesItsRegroup() {
	select {
	case <-c.asking:
	default:
		return
	}
	done := make(chan struct{})
	c.asking = done
	go func() {
		defer close(done)
		if removeRegroup(c.Context(), c.city, "theirs") == http.StatusNotFound {
			createRegroup(c.Context(), c.city, "theirs", c.city.ID("parks"), c.county.ID("yard"))
		}
	}()
}

func (c *crashes) restart() {
	c.previous, c.process = c.process.output(), launch(c.T, c.config)
	c.process.await(serving)
	for _, cell := range c.cells {
		cell.check(c.T)
	}
	if registered, affiliated := c.county.List("/v1/registrations", nil), groupsOfUser(c.county, c.watcher.User()); len(registered) != 2 || len(affiliated) != len(watched) {
		c.Fatalf("registered are %v, and the watcher is in %v", registered, affiliated)
	}
	rig.Must(c, c.roamer.Register(rig.Context(c))) // subscriptions are not stored
}

// awaitAgreement waits until everybody has the same view, with no help from the test.
func (c *crashes) awaitAgreement() {
	<-c.asking
	same := func(what string, views func() (a, b []string)) {
		c.Helper()
		var a, b []string
		defer func() {
			if c.Failed() {
				c.Logf("%s: %q and %q", what, a, b)
			}
		}()
		rig.Eventually(c, what+" to agree", func() bool { a, b = views(); return slices.Equal(a, b) })
	}
	rig.Eventually(c, "the console's patch to be followed", func() bool {
		patches := c.county.List("/v1/regroups", rig.Object{"origin": "console"})
		return !c.patched && len(patches) == 0 || c.patched && len(patches) == 1 && patches[0]["state"] == "active"
	})
	for _, id := range []string{c.county.ID("joint"), c.city.ID("theirs")} {
		same("the partners' regroups", func() (a, b []string) { return regroupState(c.county, id), regroupState(c.city, id) })
	}
	same("the partners' affiliations", func() (a, b []string) {
		atHome := slices.DeleteFunc(groupsOfUser(c.county, c.roamer.User()), func(g string) bool { return g != c.city.ID("market") })
		return atHome, groupsOfUser(c.city, c.roamer.User())
	})
	_, err := c.town.WaitPublished(rig.Context(c), len(c.county.List("/v1/regroups", rig.Object{"id": c.county.ID("local")})))
	rig.Must(c, err)
	same("the watcher and the server", func() (a, b []string) { return knownTo(c.watcher), column(c.county.List("/v1/regroups", nil), "id") })

	// The same handset, switched off and on, has forgotten everything.
	rig.Must(c, c.watcher.Close())
	id := c.watcher.ID()
	c.watcher = c.county.Phone("watcher", func(config *client.Config) { config.ClientID = id })
	same("the new watcher and the server", func() (a, b []string) { return knownTo(c.watcher), column(c.county.List("/v1/regroups", nil), "id") })
	for _, cell := range c.cells {
		cell.check(c.T)
	}
}
