package soak

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/issisim"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/usrpsim"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// round is a few seconds of everything at once. Its radio systems and phones are new, so every link
// flaps and every registration comes and goes.
type round struct {
	number int
	town   *dvmsim.Network
	state  *issisim.RFSS
	hill   *usrpsim.Repeater
}

// scene is one activity of a round, on groups of its own.
type scene struct {
	*testing.T
	round
	server, gateway *rig.System
}

func (s *site) play(t *testing.T, number int) {
	defer s.log.turn(t)
	r := round{number: number}
	var err error
	r.town, err = dvmsim.Start(dvmsim.Config{Address: s.town, Password: rig.Password})
	rig.Must(t, err)
	defer r.town.Close()
	r.state, err = issisim.Start(issisim.Config{Listen: s.state, Home: []lmr.TalkgroupID{201}})
	rig.Must(t, err)
	defer r.state.Close()
	r.hill, err = usrpsim.Start(usrpsim.Config{Listen: s.hill})
	rig.Must(t, err)
	defer r.hill.Close()

	t.Run("scenes", func(t *testing.T) {
		for name, act := range map[string]func(scene){
			"regroup": regroup, "patch": patch, "issi": overISSI, "usrp": overUSRP, "codecs": mixCodecs, "private": privateCall,
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				act(scene{t, r, reach(t, s.server), reach(t, s.gateway)})
			})
		}
	})
	for _, system := range []*rig.System{reach(t, s.server), reach(t, s.gateway)} {
		rig.Eventually(t, "the round's calls to end", func() bool { return endCalls(system) == 0 })
	}
	if number%2 == 1 { // they go without a word
		r.town.Silence(true)
		r.state.Crash()
	}
}

// endCalls spares the round its calls' hang time, and returns how many there were.
func endCalls(s *rig.System) (count int) {
	for _, call := range s.List("/v1/calls", nil) {
		if call["initiator"] != s.ID("lecturer") {
			s.Request(http.MethodDelete, fmt.Sprint("/v1/calls/", call["id"]), nil)
			count++
		}
	}
	return count
}
