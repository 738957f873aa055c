// Package capture hands tests the datagrams of NIST's ISSI traces.
package capture

import (
	"encoding/binary"
	"os"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
)

// The traces.
const (
	Origination = "origination_25.pcap"
	VHFToUHF    = "VHF_UHF_ISSI.pcap"
	AllCall     = "all_call_demo_sip.pcap"
)

// Datagram is one UDP payload.
type Datagram struct {
	At      time.Time
	Payload []byte
}

// SIP returns a trace's SIP messages. They name a lab's addresses: rewrite
// those before using one on a socket.
func SIP(t testing.TB, trace string) []Datagram { return read(t, trace, 5060) }

// RTP returns a trace's RTP packets.
func RTP(t testing.TB, trace string) []Datagram { return read(t, trace, 25000) }

// read knows only what the traces use: little-endian pcap, Ethernet and IPv4 with no options.
func read(t testing.TB, trace string, port uint16) []Datagram {
	t.Helper()
	const fileHeader, recordHeader, protocolAt, udpAt, udpHeader, udp = 24, 16, 23, 34, 8, 17
	file, err := os.ReadFile(testenv.Shared(t, "vectors/issi/"+trace))
	if err != nil {
		t.Fatal(err)
	}
	var found []Datagram
	for rest := file[fileHeader:]; len(rest) > 0; {
		word := func(i int) int64 { return int64(binary.LittleEndian.Uint32(rest[4*i:])) }
		at, frame := time.Unix(word(0), word(1)*1000), rest[recordHeader:][:word(2)]
		rest = rest[recordHeader+len(frame):]
		if d := frame[udpAt:]; frame[protocolAt] == udp && binary.BigEndian.Uint16(d[2:]) == port {
			found = append(found, Datagram{at, d[udpHeader:binary.BigEndian.Uint16(d[4:])]})
		}
	}
	return found
}
