package body

import (
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// FloorRequest is the document in which a non-controlling function reports
// its talker when calls merge (Annex F.5). That its numbers are decimal, and
// the floor type "dual", are unconfirmed.
type FloorRequest struct {
	Dual      bool
	SSRC      uint32
	Priority  floor.Priority
	User      mc.UserID
	Track     floor.TrackInfo
	Indicator floor.Indicator
}

const generalFloor, dualFloor = "general", "dual"

// Part writes the document.
func (f FloorRequest) Part() Part {
	kind, queueing := generalFloor, "0"
	if f.Dual {
		kind = dualFloor
	}
	if f.Track.Queueing {
		queueing = "1"
	}
	w := newDocument("mcptt-floor-request", "urn:3gpp:ns:mcpttFloorRequest:1.0")
	w.leaf("floor-type", kind)
	w.leaf("ssrc", decimal(f.SSRC))
	w.leaf("floor-priority", decimal(f.Priority))
	w.leaf("user-id", string(f.User))
	w.start("track-info")
	w.leaf("queueing-capability", queueing)
	w.leaf("participant-type", f.Track.ParticipantType)
	for _, reference := range f.Track.References {
		w.leaf("floor-participant-reference", decimal(reference))
	}
	w.end()
	w.leaf("floor-indicator", decimal(f.Indicator))
	return w.part(TypeFloorRequest)
}

// ParseFloorRequest reads an mcptt-floor-request document.
func ParseFloorRequest(data []byte) (FloorRequest, error) {
	return parse(data, "mcptt-floor-request", func(r *reader, root *element) FloorRequest {
		f := FloorRequest{
			Dual:     readChoice(r, root.find("floor-type"), generalFloor, dualFloor) == dualFloor,
			SSRC:     uint32(r.number(root.find("ssrc"), 32)),
			Priority: floor.Priority(r.number(root.find("floor-priority"), 8)),
			User:     readID[mc.UserID](r, root.find("user-id")),
			Track: floor.TrackInfo{
				Queueing:        r.flag(root.find("queueing-capability")) == True,
				ParticipantType: root.find("participant-type").text(),
			},
			Indicator: floor.Indicator(r.number(root.find("floor-indicator"), 16)),
		}
		for _, reference := range root.all("floor-participant-reference") {
			f.Track.References = append(f.Track.References, uint32(r.number(reference, 32)))
		}
		return f
	})
}
