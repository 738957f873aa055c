//go:build linux

package main

import "time"

// floorUnderLoad times floor requests beside a large call, and then in it.
func floorUnderLoad(t *trial) {
	s := t.newSystem("floor")
	largeGroup, many := s.addTeam("large", t.size(2000, 3)+1, "")
	smallGroup, few := s.addTeam("small", 5, "")
	s.start()
	c := s.newCrowd()
	large, small := c.startCall(largeGroup, many), c.startCall(smallGroup, few)

	var beside, within samples
	small.talker.releaseFloor()
	stop := t.meanwhile(func() {
		t.sleep(7 * time.Millisecond) // to fall at every point of the fan-out
		beside = append(beside, ms(small.talker.requestFloor()))
		small.talker.releaseFloor()
	})
	talk(t.size(4*framesPerSecond, 5), &large.talker.voice)
	stop()

	// Each request follows the Floor Idle at once, while that is still going to the others.
	for range t.size(100, 2) {
		large.talker.releaseFloor()
		within = append(within, ms(large.talker.requestFloor()))
		talk(2, &large.talker.voice)
	}
	t.note("beside the large call: request to grant, median", beside.median(), milliseconds)
	t.target("beside the large call: request to grant, p99", beside.percentile(99), milliseconds, 10)
	t.note("in the large call: request to grant, median", within.median(), milliseconds)
	t.target("in the large call: request to grant, p99", within.percentile(99), milliseconds, 10)
}
