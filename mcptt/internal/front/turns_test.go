package front

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

const fire = "sip:fire@county.example.org"

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// serveFire starts a server on TCP, which repeats no request, and registers the two members of its group.
func serveFire(ctx context.Context, t *testing.T) (f *Front, alice, bob *client.Client) {
	log := zerolog.Nop()
	plane := voice.NewPlane(voice.Config{Address: netip.MustParseAddr("127.0.0.1"), Log: log})
	c := core.New(core.Config{Domain: "county.example.org", Store: store.NewMemory(), Voice: plane, Log: log})
	f = must(Listen(Config{Listen: []string{"tcp://127.0.0.1:0"}}, c, drops.New(log)))(t)
	t.Cleanup(func() {
		c.Close()
		f.Close()
		plane.Close()
	})
	members := []mc.UserID{"sip:alice@county.example.org", "sip:bob@county.example.org"}
	changes := core.Changes{Groups: []mc.Group{{ID: fire, Members: members}}}
	for _, id := range members {
		changes.Users = append(changes.Users, mc.User{
			ID: id, Password: "secret", Priority: mc.DefaultPriority, Allow: []mc.Permission{mc.AllowEmergency}, ImplicitAffiliations: []mc.GroupID{fire},
		})
	}
	c.Apply(changes)
	c.Start(f)
	f.Serve()
	dial := func(id mc.UserID) *client.Client {
		phone := must(client.Dial(ctx, client.Config{Server: f.Addresses()[0], User: string(id), Password: "secret"}))(t)
		t.Cleanup(func() { phone.Close() })
		return phone
	}
	return f, dial(members[0]), dial(members[1])
}

// The ordinary lanes stand still here, as if the processors could not keep up.
func TestEmergencyCallGetsThroughOverload(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	f, alice, bob := serveFire(ctx, t)
	ordinary := []*lane{&f.lanes.requests, &f.lanes.calls, &f.lanes.notices}
	for _, l := range ordinary {
		l.head <- struct{}{}
	}

	crowd := must(sipx.Listen(sipx.Config{}))(t)
	defer crowd.Close()
	flow := must(crowd.Resolve(ctx, f.Addresses()[0]))(t)
	ask := func(method sip.RequestMethod, n int) (*sip.Response, error) {
		user := sip.Uri{Scheme: "sip", User: fmt.Sprint("user", n), Host: "county.example.org"}
		return crowd.Do(ctx, flow, sipx.NewRequest(method, user, user, user))
	}
	statuses := make(chan int, maxWaiting)
	for n := range maxWaiting {
		go func() {
			status := 0
			if res, err := ask(sip.REGISTER, n); err == nil {
				status = res.StatusCode
			}
			statuses <- status
		}()
	}
	for tick := time.Tick(5 * time.Millisecond); f.lanes.requests.waiting.Load() < maxWaiting; <-tick {
		if len(statuses) > 0 {
			t.Fatalf("a request that had room to wait got %d", <-statuses)
		}
	}

	if res := must(ask(sip.REGISTER, -1))(t); res.StatusCode != sip.StatusServiceUnavailable || sipx.Header(res, "Retry-After") == "" {
		t.Errorf("one more got\n%s", res)
	}
	if res := must(ask(sip.OPTIONS, -1))(t); !res.IsSuccess() {
		t.Errorf("a partner's probe would get %d", res.StatusCode)
	}
	_, err := alice.CallGroup(ctx, fire, client.CallOptions{})
	if refusal, ok := errors.AsType[*client.Refusal](err); !ok || refusal.Status != sip.StatusServiceUnavailable {
		t.Errorf("an ordinary call got %v", err)
	}

	call := must(alice.CallGroup(ctx, fire, client.CallOptions{Urgency: client.Emergency}))(t)
	answered := must(client.Next[client.CallStarted](ctx, bob))(t)
	if err := call.Talk(ctx, make([]int16, 1600), codec.AMRWB.Rate()); err != nil {
		t.Fatal(err)
	}
	if burst := must(answered.Call.Listen(ctx))(t); burst.User != alice.User() || answered.Info.Urgency != client.Emergency {
		t.Errorf("bob heard %q in a call of urgency %v", burst.User, answered.Info.Urgency)
	}

	for _, l := range ordinary {
		<-l.head
	}
	for range maxWaiting {
		if status := <-statuses; status != sip.StatusUnauthorized {
			t.Fatalf("a request that had waited got %d, want its challenge", status)
		}
	}
	if err := bob.Register(ctx); err != nil {
		t.Errorf("after the overload: %v", err)
	}
}
