package mc

import "math"

// Location is a point on the ellipsoid, in degrees north and east.
type Location struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

const (
	southBit = 1 << 23
	fullTurn = 1 << 24
)

// Coded returns the two 24-bit values of TS 23.032 §6.1: latitude as sign and
// magnitude, longitude in two's complement.
func (l Location) Coded() (latitude, longitude uint32) {
	latitude = uint32(min(math.Abs(l.Latitude)*southBit/90, southBit-1))
	if l.Latitude < 0 {
		latitude |= southBit
	}
	return latitude, uint32(int32(math.Floor(l.Longitude*fullTurn/360))) % fullTurn
}

// DecodeLocation is the inverse of [Location.Coded].
func DecodeLocation(latitude, longitude uint32) Location {
	l := Location{
		Latitude:  float64(latitude%southBit) * 90 / southBit,
		Longitude: float64(int32(longitude<<8)>>8) * 360 / fullTurn,
	}
	if latitude&southBit != 0 {
		l.Latitude = -l.Latitude
	}
	return l
}
