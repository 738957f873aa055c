package api

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/api/internal/problem"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// What a token that is limited to links may act on.

func outsideLinks(who asker, format string, args ...any) error {
	return problem.New(http.StatusForbidden, problem.OutsideLinks, "the token %s is limited to the links %v, and %s", who.Name, who.Links, fmt.Sprintf(format, args...))
}

// checkReach refuses unless a group or regroup, or one of the users, has a talkgroup or radio on the asker's links.
func (a *API) checkReach(who asker, id mcptt.GroupID, users ...mcptt.UserID) error {
	if !who.Limited() {
		return nil
	}
	talkgroups := a.talkgroupsOf(id)
	if r, err := (regroupSet{API: a}).find(id); err == nil {
		talkgroups, users = r.Talkgroups, slices.Concat(users, r.Users)
	}
	if slices.ContainsFunc(talkgroups, func(t configs.Talkgroup) bool { return who.Covers(t.Link) }) {
		return nil
	}
	for _, user := range users {
		if radio, ok := a.gateway.RadioOf(user); ok && who.Covers(configs.LinkName(radio.Link)) {
			return nil
		}
	}
	return outsideLinks(who, "this involves none of their talkgroups or radios")
}
