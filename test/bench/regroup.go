//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"
)

// regroup joins groups of two systems by REST, and removes the regroup again.
func regroup(t *trial) {
	home, partner := t.newSystem("county"), t.newSystem("city")
	systems := []*system{home, partner}
	w := home.addWitness()
	home.groups = append(home.groups, fmt.Sprintf("id: %q, preconfigured_only: true", home.id("incident")))
	var (
		groups []string
		users  [2][]string
		crowds [2]*crowd
	)
	for i, s := range systems {
		for g := range 10 {
			group, members := s.addTeam(fmt.Sprint("team", g), t.size(100, 1), "")
			groups, users[i] = append(groups, group), append(users[i], members...)
		}
		other := systems[1-i]
		s.more = fmt.Sprintf("partners: [{domain: %s, address: %q, probe_interval: 500ms}]", other.domain(), other.address("tcp"))
		s.start()
		crowds[i] = s.newCrowd()
		crowds[i].register(users[i])
	}
	t.until(func() bool { return home.lists("/v1/partners", "up") && partner.lists("/v1/partners", "up") })
	form := func(id string) {
		body, err := json.Marshal(map[string]any{"id": id, "preconfigured_group": home.id("incident"), "groups": groups})
		t.check(err, "writing a regroup")
		home.rest(http.MethodPost, "/v1/regroups", string(body))
	}
	lastNotice := func(start time.Time) (latest time.Duration) {
		for i, c := range crowds {
			latest = max(latest, c.last(c.notified, len(users[i])).Sub(start))
		}
		return latest
	}

	finish := w.start()
	var answered, notified samples
	for round := range t.size(7, 1) {
		id, start := home.id(fmt.Sprint("fire", round)), time.Now()
		form(id)
		answered = append(answered, ms(time.Since(start)))
		notified = append(notified, ms(lastNotice(start)))
		t.sleep(200 * time.Millisecond) // for the acknowledgements
		home.rest(http.MethodDelete, "/v1/regroups/"+url.PathEscape(id), "")
		lastNotice(start)
		t.sleep(200 * time.Millisecond)
	}
	name := fmt.Sprintf("%d groups, %d users: ", len(groups), len(users[0])+len(users[1]))
	t.note(name+"answered, median", answered.median(), milliseconds)
	t.target(name+"answered, worst", answered.worst(), milliseconds, 100)
	t.note(name+"last notice, median", notified.median(), milliseconds)
	t.target(name+"last notice, worst", notified.worst(), milliseconds, 1000)
	finish()

	if t.profiles == "" { // a killed server writes none
		form(home.id("durable"))
		t.target("systems that forget it when killed at the answer", forgetful(systems), count, 0)
	}
}

// forgetful kills the systems, and counts those that come back with no regroup. Each
// is asked while the other is down.
func forgetful(systems []*system) (n float64) {
	for _, s := range systems {
		s.kill()
	}
	for _, s := range systems {
		if s.start(); !s.lists("/v1/regroups", "active") {
			n++
		}
		s.kill()
	}
	return n
}
