package trust

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// A cell is one piece of a server's state, with a single writer. After a crash it must hold
// what was last acknowledged, or the whole of the change that was under way.
type cell struct {
	name string
	read func() []string
	// next returns the nth change: the value that it leads to, and the request, which returns its status.
	next func(n int, now []string) (want []string, request func(context.Context) int)

	value, underWay                    []string
	unanswered                         bool
	changes                            int
	acknowledged, cutShort, madeUnsaid int
}

// change makes the next change, and reports whether it was answered.
func (c *cell) change(ctx context.Context) bool {
	c.changes++
	want, request := c.next(c.changes, c.value)
	switch status := request(ctx); {
	case status == 0:
		c.underWay, c.unanswered = want, true
		c.cutShort++
	case status < http.StatusMultipleChoices:
		c.value = want
		c.acknowledged++
	}
	return !c.unanswered
}

func (c *cell) check(t *testing.T) {
	t.Helper()
	switch got := c.read(); {
	case slices.Equal(got, c.value):
	case c.unanswered && slices.Equal(got, c.underWay):
		c.value = got
		c.madeUnsaid++
	default:
		t.Fatalf("%s is %q; acknowledged was %q, and under way (%v) was %q", c.name, got, c.value, c.unanswered, c.underWay)
	}
	c.unanswered = false
}

// userCell creates, renames and deletes a user.
func userCell(s *rig.System) *cell {
	id := s.ID("temp")
	return &cell{
		name: "a user", read: func() []string { return column(s.List("/v1/users", rig.Object{"id": id}), "name") },
		next: func(n int, now []string) ([]string, func(context.Context) int) {
			method, path, want := http.MethodPut, "/v1/users/"+url.PathEscape(id), []string{fmt.Sprint("Temp ", n)}
			body := fmt.Sprintf(`{"id": %q, "name": %q}`, id, want[0])
			if len(now) == 0 {
				method, path = http.MethodPost, "/v1/users"
			} else if n%3 == 0 {
				method, body, want = http.MethodDelete, "", nil
			}
			return want, func(ctx context.Context) int { return attempt(ctx, s, method, path, body) }
		},
	}
}

// importCell renames many radios in one change.
func importCell(s *rig.System) *cell {
	return &cell{
		name: "an import", read: func() []string { return column(s.List("/v1/radios", nil), "name") },
		next: func(n int, _ []string) (want []string, _ func(context.Context) int) {
			file := "Radio ID,Name\n"
			for unit := 1000; unit < 1010; unit++ {
				want = append(want, fmt.Sprintf("Unit %d issue %d", unit, n))
				file += fmt.Sprintf("%d,%s\n", unit, want[len(want)-1])
			}
			return want, func(ctx context.Context) int {
				return attempt(ctx, s, http.MethodPost, "/v1/imports/radios?link=town", file)
			}
		},
	}
}

// affiliationCell moves a phone through the subsets of some groups.
func affiliationCell(s *rig.System, phone *rig.Phone, groups ...string) *cell {
	slices.Sort(groups)
	return &cell{
		name: "an affiliation", read: func() []string { return groupsOfUser(s, phone.User()) },
		next: func(n int, _ []string) (want []string, _ func(context.Context) int) {
			for i, group := range groups {
				if n>>i&1 == 1 {
					want = append(want, group)
				}
			}
			return want, func(ctx context.Context) int {
				if _, err := phone.Affiliate(ctx, want...); err != nil {
					return 0
				}
				return http.StatusOK
			}
		},
	}
}

// regroupCell forms and removes a regroup.
func regroupCell(s *rig.System, name string, groups ...string) *cell {
	return &cell{
		name: "the " + name + " regroup", read: func() []string { return regroupState(s, s.ID(name)) },
		next: func(_ int, now []string) ([]string, func(context.Context) int) {
			if len(now) > 0 {
				return nil, func(ctx context.Context) int { return removeRegroup(ctx, s, name) }
			}
			return []string{"active " + strings.Join(groups, " ")}, func(ctx context.Context) int { return createRegroup(ctx, s, name, groups...) }
		},
	}
}

func createRegroup(ctx context.Context, s *rig.System, name string, groups ...string) int {
	body, _ := json.Marshal(rig.Object{"id": s.ID(name), "preconfigured_group": s.ID("incident"), "groups": groups})
	return attempt(ctx, s, http.MethodPost, "/v1/regroups", string(body))
}

func removeRegroup(ctx context.Context, s *rig.System, name string) int {
	return attempt(ctx, s, http.MethodDelete, "/v1/regroups/"+url.PathEscape(s.ID(name)), "")
}
