//go:build linux

package main

import (
	"fmt"
	"time"
)

func callSetup(t *trial) {
	s := t.newSystem("setup")
	group, members := s.addTeam("all", t.size(500, 3), ", release: {end_with_initiator: true}")
	s.start()
	c := s.newCrowd()
	caller := c.register(members)[0]
	var granted, invited samples
	for range t.size(11, 2) {
		t.sleep(200 * time.Millisecond) // for what came before to be over
		start := time.Now()
		dialog, at := caller.call(groupCall, group)
		granted = append(granted, ms(at.Sub(start)))
		invited = append(invited, ms(c.last(c.invited, len(members)-1).Sub(start)))
		t.sleep(100 * time.Millisecond)
		dialog.HangUp()
		c.last(c.released, len(members)-1)
	}
	name := fmt.Sprintf("group of %d: ", len(members))
	t.note(name+"caller granted, median", granted.median(), milliseconds)
	t.target(name+"caller granted, worst", granted.worst(), milliseconds, 100)
	t.note(name+"last member invited, median", invited.median(), milliseconds)
	t.target(name+"last member invited, worst", invited.worst(), milliseconds, 500)
}
