package floor

import "github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"

// locationCoordinates is the type of a Location that holds latitude and longitude, three octets each.
const locationCoordinates = 6

// Coordinates returns the Location field for a point.
func Coordinates(point mc.Location) *Location {
	lat, lon := point.Coded()
	return &Location{
		Type:  locationCoordinates,
		Value: []byte{byte(lat >> 16), byte(lat >> 8), byte(lat), byte(lon >> 16), byte(lon >> 8), byte(lon)},
	}
}

// Coordinates returns the point that the field holds. It reports false for a
// nil field and for other kinds of location, such as a cell.
func (l *Location) Coordinates() (mc.Location, bool) {
	if l == nil || l.Type != locationCoordinates || len(l.Value) < 6 {
		return mc.Location{}, false
	}
	read := func(b []byte) uint32 { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }
	return mc.DecodeLocation(read(l.Value), read(l.Value[3:])), true
}
