package arbiter

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// A crowd is a server with members of its own and, on one leg, a relay with
// more. Messages between the two are delayed and sometimes lost.
type crowd struct {
	t      *testing.T
	dice   *rand.Rand
	now    time.Time
	loss   float64
	server *Server
	relay  *Relay

	present   map[ID]bool
	permitted map[Machine]map[ID]bool
	inbound   map[Machine][]floor.Message
}

// Members 1 to 4 are the server's, and 5 to 8 the relay's. Both know the leg between them as up.
const firstRelayed, lastMember ID = 5, 8

func (c *crowd) machineOf(id ID) Machine {
	if id >= firstRelayed {
		return c.relay
	}
	return c.server
}

func (c *crowd) perform(m Machine, actions []Action) {
	other := map[Machine]Machine{c.server: c.relay, c.relay: c.server}[m]
	post := func(message floor.Message) {
		if c.dice.Float64() >= c.loss {
			c.inbound[other] = append(c.inbound[other], message)
		}
	}
	for _, action := range actions {
		switch a := action.(type) {
		case Send:
			if a.To == up {
				post(a.Message)
			}
		case Announce:
			if m == c.server && a.Except != up {
				post(a.Message)
			}
		case Permit:
			c.permitted[m][a.ID] = true
		case Mute:
			delete(c.permitted[m], a.ID)
		}
		if len(c.permitted[m]) > 1 {
			c.t.Fatalf("%T permits %v at once", m, c.permitted[m])
		}
	}
}

func (c *crowd) deliver(to Machine) {
	if waiting := c.inbound[to]; len(waiting) > 0 {
		c.inbound[to] = waiting[1:]
		c.perform(to, to.Receive(c.now, up, waiting[0]))
	}
}

func (c *crowd) wait(d time.Duration) {
	c.now = c.now.Add(d)
	c.perform(c.server, c.server.Tick(c.now))
}

func (c *crowd) deliverAll() {
	for i := 0; len(c.inbound[c.server])+len(c.inbound[c.relay]) > 0; i++ {
		if i > 1000 {
			c.t.Fatal("the server and the relay never stop answering each other")
		}
		c.deliver(c.server)
		c.deliver(c.relay)
	}
}

func (c *crowd) participant(id ID) Participant {
	return Participant{
		ID: id, Queueing: c.dice.IntN(3) > 0, MaxPriority: floor.Priority(c.dice.IntN(12)), ReceiveOnly: c.dice.IntN(8) == 0,
		Urgency: mc.Urgency(max(0, c.dice.IntN(8)-5)), Arbitrates: id < firstRelayed && c.dice.IntN(4) == 0,
	}
}

func (c *crowd) step() {
	id := ID(1 + c.dice.IntN(int(lastMember)))
	m := c.machineOf(id)
	kinds := []floor.Type{floor.Request, floor.Request, floor.Request, floor.Release, floor.Release, floor.QueuePositionRequest, floor.Granted, floor.Deny}
	switch n := c.dice.IntN(20); {
	case !c.present[id]:
		c.present[id] = true
		c.perform(m, m.Join(c.now, c.participant(id)))
	case n == 0:
		delete(c.present, id)
		c.perform(m, m.Leave(c.now, id))
	case n == 1:
		m.Update(c.participant(id))
	case n == 2:
		c.perform(m, m.Free(c.now))
	case n < 5 && m == c.server:
		c.perform(m, m.Speech(c.now, id))
	case n < 5 && c.permitted[m][id]:
		c.perform(c.server, c.server.Speech(c.now, up))
	case n < 7:
		c.wait(time.Duration(c.dice.Int64N(int64(3 * time.Second))))
	case n < 12:
		c.deliver(m)
	default:
		c.perform(m, m.Receive(c.now, id, floor.Message{
			Type: kinds[c.dice.IntN(len(kinds))], UserID: fmt.Sprint(id, c.dice.IntN(8)/7), Priority: floor.Some(floor.Priority(c.dice.IntN(12))),
		}))
	}
}

// checkFloorIsFree waits out every queued request, and then has a newcomer to each machine talk.
func (c *crowd) checkFloorIsFree() {
	c.loss = 0
	for range 60 {
		c.deliverAll()
		c.wait(time.Second)
	}
	if standing := c.server.Standing(); standing.Talker != nil || len(standing.Queue) > 0 || len(c.permitted[c.server]) > 0 || !c.permitted[c.relay][up] {
		c.t.Fatalf("the floor is stuck: %+v, permitted %v", standing, c.permitted)
	}
	for _, m := range []Machine{c.server, c.relay} {
		const newcomer ID = 20
		c.perform(m, m.Join(c.now, plain(newcomer)))
		c.perform(m, m.Receive(c.now, newcomer, floor.Message{Type: floor.Request}))
		c.deliverAll()
		c.wait(consentTime)
		if c.deliverAll(); !c.permitted[m][newcomer] {
			c.t.Fatalf("%T did not grant a free floor", m)
		}
		c.perform(m, m.Leave(c.now, newcomer))
	}
}

func TestOneTalkerAtATimeAndTheFloorNeverSticks(t *testing.T) {
	for seed := range uint64(500) {
		t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) {
			c := &crowd{
				t: t, dice: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(0, 0), loss: float64(seed%3) / 10,
				server: NewServer(testConfig), relay: NewRelay(floor.FromNonControlling),
				present: map[ID]bool{}, inbound: map[Machine][]floor.Message{},
			}
			c.permitted = map[Machine]map[ID]bool{c.server: {}, c.relay: {}}
			c.server.Join(c.now, Participant{ID: up, Queueing: true, MaxPriority: 255, Urgency: mc.Emergency})
			c.perform(c.relay, c.relay.Connect(up))
			c.perform(c.server, c.server.Start(c.now, Standing{}))
			for range 200 {
				c.step()
			}
			c.checkFloorIsFree()
		})
	}
}
