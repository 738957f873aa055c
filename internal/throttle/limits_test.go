package throttle

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestABurstThenTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := Rate[string]{PerSecond: 10, Burst: 30}
		if !r.Take("alice", 25) || r.Take("alice", 6) || !r.Take("alice", 5) || r.Take("alice", 1) || !r.Take("bob", 30) {
			t.Error("each should have a burst of exactly 30")
		}
		time.Sleep(time.Second)
		if !r.Take("alice", 10) || r.Take("alice", 1) {
			t.Error("a second should earn exactly 10")
		}
	})
}

func TestAQuotaIsGivenBackOnce(t *testing.T) {
	var q Quota[string]
	first, _ := q.Hold("alice", 2, 3)
	second, _ := q.Hold("alice", 1, 3)
	if _, ok := q.Hold("alice", 1, 3); ok {
		t.Error("alice holds 4 of 3")
	}
	second()
	second()
	if _, ok := q.Hold("alice", 2, 3); ok {
		t.Error("a second release counted")
	}
	if first(); len(q.held) != 0 {
		t.Errorf("still held: %v", q.held)
	}
}

func TestTheOldestStrangerMakesRoom(t *testing.T) {
	c := Connections[string]{Limit: 4, PerOwner: 2}
	open := func(conn string, from netip.Addr, want string) {
		t.Helper()
		if evicted, full := c.Open(conn, from); evicted != want || full != (want != "") {
			t.Fatalf("opening %s evicted %q, want %q", conn, evicted, want)
		}
	}
	open("elsewhere", there, "")
	open("alice 1", here, "")
	c.Vouch("alice 1", "alice")
	open("idler", here, "")
	open("alice 2", here, "")
	c.Vouch("alice 2", "alice")
	open("bob", here, "idler") // an address at its limit makes its own room
	Vouch(c.Context(t.Context(), "bob"), "bob")
	open("one too many", here, "one too many")
	open("alice 3", there, "elsewhere")
	c.Vouch("alice 3", "alice")
	open("carol", there, "alice 1") // alice keeps only two safe
	if c.Owner("bob") != "bob" || c.Owner("carol") != Stranger {
		t.Errorf("the owners are %q and %q", c.Owner("bob"), c.Owner("carol"))
	}
	for _, conn := range []string{"alice 1", "alice 2", "alice 3", "bob", "carol"} {
		c.Close(conn)
	}
	if len(c.open)+len(c.byHost)+len(c.queues) != 0 {
		t.Errorf("left over: %v, %v, %v", c.open, c.byHost, c.queues)
	}
}
