package floor

import (
	"bytes"
	"encoding/json"
	"os"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

type vectorField struct {
	Name            string
	Value           json.RawMessage
	Cause           Cause
	Phrase          string
	Position        uint8
	Priority        Priority
	Queueing        int    `json:"queueing_capability"`
	ParticipantType string `json:"participant_type"`
	References      []uint32
	LocationType    uint8   `json:"location_type"`
	Latitude        float64 `json:"latitude_deg"`
	Longitude       float64 `json:"longitude_deg"`
}

func value[T any](t *testing.T, f vectorField) Optional[T] {
	var v T
	if err := json.Unmarshal(f.Value, &v); err != nil {
		t.Fatal(err)
	}
	return Some(v)
}

func (f vectorField) addTo(t *testing.T, m *Message) {
	switch f.Name {
	case "floor_priority":
		m.Priority = value[Priority](t, f)
	case "duration":
		m.Duration = value[uint16](t, f)
	case "reject_cause":
		m.Cause, m.Phrase = Some(f.Cause), f.Phrase
	case "queue_info":
		m.Queue = Some(QueueInfo{f.Position, f.Priority})
	case "granted_party_identity":
		m.GrantedParty = value[string](t, f).Value
	case "permission_to_request_floor":
		m.MayRequest = Some(value[int](t, f).Value == 1)
	case "user_id":
		m.UserID = value[string](t, f).Value
	case "message_sequence_number":
		m.Sequence = value[uint16](t, f)
	case "source":
		m.Source = value[Source](t, f)
	case "track_info":
		m.Track = &TrackInfo{f.Queueing == 1, f.ParticipantType, f.References}
	case "message_type":
		m.Acknowledges = value[Type](t, f)
	case "floor_indicator":
		m.Indicator = value[Indicator](t, f)
	case "ssrc":
		m.AudioSSRC = value[uint32](t, f)
	case "functional_alias":
		m.Alias = value[string](t, f).Value
	case "location":
		m.Location = map[uint8]*Location{
			0: {},
			1: {Type: 1, Value: octets(t, "00f110 01234567")}, // the one cell in the vectors
			6: Coordinates(mc.Location{Latitude: f.Latitude, Longitude: f.Longitude}),
		}[f.LocationType]
	}
}

func TestSharedVectors(t *testing.T) {
	data, err := os.ReadFile(testenv.Shared(t, "vectors/floor-control.json"))
	if err != nil {
		t.Fatal(err)
	}
	var file struct {
		Vectors []struct {
			Name, Hex string
			RoundTrip bool `json:"round_trip"`
			Messages  []struct {
				Message     string
				Subtype     Type
				AckRequired bool `json:"ack_required"`
				SSRC        uint32
				Fields      []vectorField
			}
		}
	}
	if err := json.Unmarshal(data, &file); err != nil || len(file.Vectors) == 0 {
		t.Fatalf("no vectors: %v", err)
	}
	for _, vector := range file.Vectors {
		t.Run(vector.Name, func(t *testing.T) {
			var want []Message
			var written []byte
			for _, v := range vector.Messages {
				m := Message{Type: v.Subtype % 16, AckRequired: v.AckRequired, SSRC: v.SSRC}
				for _, field := range v.Fields {
					field.addTo(t, &m)
				}
				if m.Type.String() != v.Message {
					t.Errorf("%q is called %q", v.Message, m.Type)
				}
				want, written = append(want, m), m.AppendTo(written)
			}
			wire := octets(t, vector.Hex)
			got, err := Parse(wire)
			if diff := cmp.Diff(want, got); err != nil || diff != "" {
				t.Error(err, diff)
			}
			if vector.RoundTrip && !bytes.Equal(written, wire) {
				t.Errorf("wrote %x, want %x", written, wire)
			}
		})
	}
}
