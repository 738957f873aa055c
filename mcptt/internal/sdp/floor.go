package sdp

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// FloorParams is the fmtp line of the floor channel (TS 24.380 §12.1.2).
type FloorParams struct {
	Queueing        bool
	Priority        floor.Optional[floor.Priority]
	Granted         bool // in an offer "I can take a grant in the answer"; in an answer the grant
	ImplicitRequest bool
	SSRC            floor.Optional[uint32] // in an answer: for the offerer's audio
	FloorSSRC       floor.Optional[uint32] // for the header of floor messages to the author
	NoFloorControl  bool
}

// parseFloorParams skips what it does not know or cannot read, which leaves the default.
func parseFloorParams(text string) FloorParams {
	var p FloorParams
	for name, value := range parameters(strings.ReplaceAll(text, ":", ";")) {
		number, err := strconv.ParseUint(value, 10, 32)
		switch {
		case name == "mc_queueing":
			p.Queueing = true
		case name == "mc_granted":
			p.Granted = true
		case name == "mc_implicit_request":
			p.ImplicitRequest = true
		case name == "mc_no_floor_ctrl":
			p.NoFloorControl = true
		case err != nil:
		case name == "mc_priority":
			p.Priority = floor.Some(floor.Priority(min(number, math.MaxUint8)))
		case name == "mc_ssrc":
			p.SSRC = floor.Some(uint32(number))
		case name == "mc_floor_ssrc":
			p.FloorSSRC = floor.Some(uint32(number))
		}
	}
	return p
}

// String returns the parameters as the fmtp line has them.
func (p FloorParams) String() string {
	var words []string
	add := func(present bool, word string) {
		if present {
			words = append(words, word)
		}
	}
	add(p.Queueing, "mc_queueing")
	add(p.Priority.Set, fmt.Sprint("mc_priority=", p.Priority.Value))
	add(p.Granted, "mc_granted")
	add(p.ImplicitRequest, "mc_implicit_request")
	add(p.SSRC.Set, fmt.Sprint("mc_ssrc=", p.SSRC.Value))
	add(p.FloorSSRC.Set, fmt.Sprint("mc_floor_ssrc=", p.FloorSSRC.Value))
	add(p.NoFloorControl, "mc_no_floor_ctrl")
	return strings.Join(words, ";")
}

// within drops what the offer did not have (TS 24.380 §14.3).
func (p FloorParams) within(offer FloorParams) FloorParams {
	if !offer.FloorSSRC.Set {
		p.FloorSSRC = floor.Optional[uint32]{}
	}
	if offer.NoFloorControl {
		return FloorParams{NoFloorControl: true, FloorSSRC: p.FloorSSRC}
	}
	p.NoFloorControl = false
	p.Queueing = p.Queueing && offer.Queueing
	p.ImplicitRequest = p.ImplicitRequest && offer.ImplicitRequest
	p.Granted = p.Granted && offer.Granted && offer.ImplicitRequest
	p.Priority.Set = p.Priority.Set && offer.Priority.Set
	p.Priority.Value = min(p.Priority.Value, offer.Priority.Value)
	return p
}
