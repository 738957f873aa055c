package access

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

type socket struct {
	*net.UDPConn
	t testing.TB
}

func listen(t testing.TB, host netip.Addr, port uint16) *socket {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, port)))
	rig.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return &socket{conn, t}
}

func (s *socket) port() uint16 { return s.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

func (s *socket) send(to netip.AddrPort, data []byte) {
	_, err := s.WriteToUDPAddrPort(data, to)
	rig.Must(s.t, err)
}

// await returns the next packet that matches.
func (s *socket) await(match func([]byte) bool) []byte {
	s.t.Helper()
	rig.Must(s.t, s.SetReadDeadline(time.Now().Add(rig.Patience)))
	for data := make([]byte, 1<<16); ; {
		n, err := s.Read(data)
		if rig.Must(s.t, err); match(data[:n]) {
			return data[:n]
		}
	}
}

// silent checks that nothing has come, by sending a packet that would queue behind it.
func (s *socket) silent() {
	s.t.Helper()
	s.send(s.LocalAddr().(*net.UDPAddr).AddrPort(), []byte("mine"))
	if first := s.await(func([]byte) bool { return true }); string(first) != "mine" {
		s.t.Errorf("the third party at %s was sent %.100q", s.LocalAddr(), first)
	}
}

// The subtypes of TS 24.380 §8.2.2.
const floorRequest, floorGranted, floorTaken, floorRelease = 0, 1, 2, 4

func floorMessage(subtype byte) []byte {
	return append([]byte{0x80 | subtype, 204, 0, 2, 0, 0, 0, 1}, "MCPT"...)
}

func isFloor(subtype byte) func([]byte) bool {
	return func(packet []byte) bool { return len(packet) >= 12 && packet[1] == 204 && packet[0]&0xF == subtype }
}

// speech is the nth packet of a burst in G.711, with every sample the same.
func speech(n int, sample byte) []byte {
	packet := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16([]byte{0x80, 0}, uint16(n)), uint32(160*n))
	return slices.Concat(packet, []byte{0, 0, 0, 1}, bytes.Repeat([]byte{sample}, 160))
}

func isSpeech(packet []byte) bool { return len(packet) > 12 && packet[1]&0x7F == 0 }

// ports returns where the node takes a leg's packets.
func (m message) ports() (audio, floor netip.AddrPort) {
	at := func(media string) netip.AddrPort {
		return netip.MustParseAddrPort(m.find(`c=IN IP4 (\S+)`) + ":" + m.find(`m=`+media+` (\d+)`))
	}
	return at("audio"), at("application")
}

// join enters the call of the chat group.
func (p *peer) join(offer part) message {
	p.t.Helper()
	if strings.HasSuffix(p.id, county) {
		return p.ask(compose("INVITE", participating, offer, info(kind, "chat", target, fire))).is(200)
	}
	return p.ask(compose("INVITE", controlling, offer, info(kind, "chat", target, fire, caller, cid))).is(200)
}

// takeFloor returns where to send speech.
func (p *peer) takeFloor(call message) netip.AddrPort {
	p.t.Helper()
	audio, floor := call.ports()
	p.floor.send(floor, floorMessage(floorRequest))
	p.floor.await(isFloor(floorGranted))
	return audio
}

func TestPacketsFromAWrongSourceAreDroppedAndCounted(t *testing.T) {
	s := start(t, "")
	s.carol.join(s.carol.offer())
	call := s.alice.join(s.alice.offer())
	audio, floor := call.ports()
	forgers := []*socket{listen(t, rig.Host(), s.alice.audio.port()), listen(t, s.alice.address().Addr(), 0), s.mallory.audio}
	forge := func(to netip.AddrPort, packet []byte) {
		for _, forger := range forgers {
			forger.send(to, packet)
		}
	}
	s.unchanged(t, func() {
		forge(floor, floorMessage(floorRequest))
		s.awaitDrops("media", "wrong-source", 3)
	})
	s.alice.takeFloor(call)
	forge(floor, floorMessage(floorRelease))
	forge(audio, speech(0, 0x11))
	s.alice.audio.send(audio, speech(0, 0x22))
	equal(t, "the first sample that carol hears", s.carol.audio.await(isSpeech)[12], 0x22)
	s.awaitDrops("media", "wrong-source", 9)
	for _, forger := range forgers {
		forger.silent()
	}
}

func TestSDPCannotPointMediaAtAThirdParty(t *testing.T) {
	t.Parallel()
	// Each way has p describe itself as elsewhere, in a call with alice, and returns her 200.
	ways := map[string]func(s *site, p *peer, elsewhere part) message{
		"offer": func(s *site, p *peer, elsewhere part) message {
			p.join(elsewhere)
			return s.alice.join(s.alice.offer())
		},
		"answer": func(s *site, p *peer, elsewhere part) message {
			p.answers("INVITE", "200 OK", content{parts: []part{elsewhere}})
			return s.alice.ask(compose("INVITE", participating, s.alice.offer(), info(kind, "private"), resources(map[*peer]string{s.carol: carol, s.city: cid}[p]))).is(200)
		},
		"re-INVITE": func(s *site, p *peer, elsewhere part) message {
			p.ask(p.join(p.offer()).within("INVITE", elsewhere)).is(200)
			return s.alice.join(s.alice.offer())
		},
		"UPDATE": func(s *site, p *peer, elsewhere part) message {
			p.ask(p.join(p.offer()).within("UPDATE", elsewhere)).is(200)
			return s.alice.join(s.alice.offer())
		},
		"ACK": func(s *site, p *peer, elsewhere part) message {
			call := p.join(p.offer())
			ack := call.within("ACK", elsewhere)
			ack.seq = p.send(p.id, call.within("INVITE")).seq
			p.next("an offer", func(m message) bool { return m.status() == 200 && m.header("CSeq") == fmt.Sprint(ack.seq, " INVITE") })
			// Were a stranger's ACK taken, the media would go to that stranger's ports.
			stranger := s.dial("udp", rig.Host(), p.id)
			forged := ack
			forged.parts = []part{stranger.offer()}
			stranger.send(p.id, forged)
			p.send(p.id, ack)
			p.ask(call.within("OPTIONS")).is(200) // it waits its turn behind the ACK
			return s.alice.join(s.alice.offer())
		},
	}
	for name, way := range ways {
		for _, who := range []string{"client", "partner"} {
			t.Run(name+" of a "+who, func(t *testing.T) {
				s := start(t, "")
				p, third := map[string]*peer{"client": s.carol, "partner": s.city}[who], rig.Host()
				audio, floor := listen(t, third, p.audio.port()), listen(t, third, p.floor.port())
				s.alice.audio.send(s.alice.takeFloor(way(s, p, p.sdp(third))), speech(0, 0x22))
				p.floor.await(isFloor(floorTaken))
				p.audio.await(isSpeech)
				audio.silent()
				floor.silent()
			})
		}
	}
}

func TestHeadersCannotPointRequestsAtAThirdParty(t *testing.T) {
	t.Parallel()
	for _, network := range []string{"udp", "tcp"} {
		t.Run(network, func(t *testing.T) {
			s := start(t, "")
			third := netip.AddrPortFrom(rig.Host(), 5060)
			datagrams := listen(t, third.Addr(), third.Port())
			streams, err := net.Listen("tcp", third.String())
			rig.Must(t, err)
			defer streams.Close()
			uri := fmt.Sprintf("<sip:third@%s;transport=%s;lr>", third, network)
			astray := []string{"Contact: " + uri, "Path: " + uri, "Route: " + uri, "Record-Route: " + uri}
			misdirect := func(r request) request {
				r.via = fmt.Sprintf("%s;maddr=%s;received=%[2]s", third, third.Addr())
				return r.with(astray...)
			}
			callUser := func(user string) message {
				return s.alice.ask(compose("INVITE", participating, s.alice.offer(), info(kind, "private"), resources(user)))
			}

			s.carol.withPassword(carol, rig.Password, registration(carol).with("Expires: 0")).is(200)
			p := s.dial(network, rig.Host(), carol)
			p.withPassword(carol, rig.Password, misdirect(registration(carol))).is(200)
			p.withPassword(carol, rig.Password, misdirect(subscription(participating, "presence"))).is(200)
			p.await("NOTIFY")
			s.city.ask(misdirect(subscription(controlling, "presence", info(target, fire, caller, cid)))).is(200)
			s.city.await("NOTIFY")
			for callee, user := range map[*peer]string{p: carol, s.city: cid} {
				callee.answers("INVITE", "200 OK", content{astray, []part{callee.offer()}})
				s.alice.ask(callUser(user).is(200).within("BYE")).is(200)
				callee.await("ACK")
				callee.await("BYE")
				callee.answers("INVITE", "302 Moved Temporarily", content{astray, []part{info(kind, "chat", target, cityFire)}})
				callUser(user).is(480) // the caller is not sent there either
			}
			// This redirect is followed (TS 24.379 §10.1.1.3.1.1), but by way of the partner.
			s.alice.ask(compose("INVITE", participating, s.alice.offer(), info(kind, "chat", target, "sip:merged@"+city))).is(404)
			s.city.await("INVITE", "INVITE sip:third@")
			if network == "tcp" { // once her connection has gone, the node looks for another way to her
				p.conn.Close()
				callUser(carol).is(480)
			}

			datagrams.silent()
			mine, err := net.Dial("tcp", third.String())
			rig.Must(t, err)
			defer mine.Close()
			first, err := streams.Accept()
			rig.Must(t, err)
			defer first.Close()
			equal(t, "the third party's first connection", first.RemoteAddr().String(), mine.LocalAddr().String())
		})
	}
}
