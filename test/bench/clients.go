//go:build linux

package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// stormWidth is how many clients are logging on at any moment.
const stormWidth = 500

type population struct{ seconds, cpu, memory float64 }

func clients(t *trial) {
	full := t.size(10_000, 20)
	tenth := logOn(t, full/10)
	t.cleanUp()
	whole := logOn(t, full)
	t.target("ten times the clients: time", whole.seconds/tenth.seconds, times, 10)
	t.note("ten times the clients: server CPU", whole.cpu/tenth.cpu, times)
	t.target("ten times the clients: memory", whole.memory/tenth.memory, times, 10)
}

// logOn has n whole clients each register with digest, subscribe to its
// affiliations, and publish one, while a call goes on.
func logOn(t *trial, n int) population {
	s := t.newSystem(fmt.Sprint("of", n))
	w, users := s.addWitness(), s.addUsers("user", n, "")
	var groups []string
	for i := range max(n/5, 1) {
		groups = append(groups, s.addGroup(fmt.Sprint("group", i), ""))
	}
	s.start()
	phones := make([]*client.Client, n)
	for i := range phones {
		phone, err := client.Open(t.ctx, client.Config{Server: s.address("udp"), User: s.id(users[i]), Password: rig.Password, Local: loopback})
		if err != nil {
			t.check(err, "opening a client (see ulimit -n)")
		}
		t.atEnd(func() { phone.Close() })
		phones[i] = phone
	}

	finish := w.start()
	start, cpu, own := time.Now(), s.cpu(), ownCPU()
	t.each(n, stormWidth, func(i int) {
		t.check(phones[i].Register(t.ctx), "registering")
		group := groups[i%len(groups)]
		confirmed, err := phones[i].Affiliate(t.ctx, group)
		if err == nil && !slices.Contains(confirmed, group) {
			err = errors.New("it was not confirmed")
		}
		t.check(err, "affiliating")
	})
	p := population{time.Since(start).Seconds(), (s.cpu() - cpu).Seconds(), s.peakMemory()}
	name := fmt.Sprintf("%d clients, %d groups: ", n, len(groups))
	t.target(name+"all registered and affiliated", p.seconds, seconds, 30)
	t.note(name+"server CPU", p.cpu, seconds)
	t.note(name+"generator CPU", (ownCPU() - own).Seconds(), seconds)
	t.target(name+"peak resident memory", p.memory, megabytes, 400)
	finish()
	return p
}
