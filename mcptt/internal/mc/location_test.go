package mc

import (
	"math"
	"testing"
)

func TestLocationCoding_TS23032_6_1(t *testing.T) {
	for _, c := range []struct {
		point               Location
		latitude, longitude uint32
	}{
		// From the floor control vectors.
		{Location{38.8895, -77.0353}, 3624764, 13187110},
		{Location{-33.8568, 151.2153}, 11544290, 7047143},
		{Location{51.5007, 0.1246}, 4800213, 5806},
		// The ends of the ranges.
		{Location{0, 0}, 0, 0},
		{Location{90, -180}, 0x7fffff, 0x800000},
		{Location{-90, -0.00001}, 0xffffff, 0xffffff},
	} {
		if latitude, longitude := c.point.Coded(); latitude != c.latitude || longitude != c.longitude {
			t.Errorf("%v is coded %d, %d; want %d, %d", c.point, latitude, longitude, c.latitude, c.longitude)
		}
		const step = 360.0 / fullTurn
		back := DecodeLocation(c.latitude, c.longitude)
		if math.Abs(back.Latitude-c.point.Latitude) > step/2 || math.Abs(back.Longitude-c.point.Longitude) > step {
			t.Errorf("%v comes back as %v", c.point, back)
		}
	}
}

func TestLocationDoesNotDriftFromServerToServer(t *testing.T) {
	for code := uint32(0); code < fullTurn; code += 997 {
		if latitude, longitude := DecodeLocation(code, code).Coded(); latitude != code || longitude != code {
			t.Fatalf("%d comes back as %d, %d", code, latitude, longitude)
		}
	}
}
