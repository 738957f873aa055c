package fne

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/vectors"
)

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// The CRC of "123456789" is the published check value of CRC-16/CCITT-FALSE.
const literal = "9056 0007 00000009 00000101 00fe0004 29b1 00 01 0000abcd 00000202 00000009 313233343536373839"

func TestDatagramLayout(t *testing.T) {
	d := Datagram{Kind: P25, Seq: 7, Timestamp: 9, Origin: 0x101, Stream: 0xABCD, Peer: 0x202, Payload: []byte("123456789")}
	equal(t, "bytes", Wire{}.Append(nil, d), vectors.Hex(t, literal))
	equal(t, "datagram", must(Wire{}.Parse(vectors.Hex(t, literal))), d)
}

func TestBadDatagramsNameTheCause(t *testing.T) {
	keyed, other := must(NewWire(make([]byte, 32))), must(NewWire(bytes.Repeat([]byte{1}, 32)))
	good := vectors.Hex(t, literal)
	sealed := keyed.Append(nil, Datagram{Payload: Empty()})
	for cause, c := range map[string]struct {
		wire Wire
		b    []byte
	}{
		"needs 33":         {Wire{}, good[:32]},
		"declared as 9":    {Wire{}, good[:40]},
		"bad CRC":          {Wire{}, append(bytes.Clone(good[:40]), 0)},
		"another protocol": {Wire{}, append([]byte{0x90, 0xFE}, good[2:]...)},
		"no key is set":    {Wire{}, sealed},
		"not encrypted":    {keyed, good},
		"whole AES blocks": {keyed, sealed[:40]},
		"another key":      {other, sealed},
	} {
		if _, err := c.wire.Parse(bytes.Clone(c.b)); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestEveryCapturedDatagram(t *testing.T) {
	for _, name := range []string{"analog-dmr", "control", "lists", "login", "p25-call", "patch-status", "tsdu"} {
		for _, v := range vectors.Load(t, name).Datagrams {
			d := must(Wire{}.Parse(v.Hex))
			equal(t, v.Meaning, d, Datagram{
				Kind: Kind(v.Function)<<8 | Kind(v.Subfunction), Seq: v.Seq, Timestamp: d.Timestamp,
				Origin: PeerID(v.SSRC), Stream: StreamID(v.Stream), Peer: PeerID(v.Peer), Payload: v.Payload()[:v.Length],
			})
			equal(t, v.Meaning, Wire{}.Append(nil, d), v.Hex)
			if v.Direction == "peer_to_fne" {
				equal(t, v.Meaning+": port", d.Kind.Metadata(), v.Port == "metadata")
			}
		}
	}
}

func TestCapturedLogins(t *testing.T) {
	plain, sealed := vectors.Load(t, "login"), vectors.Load(t, "login-aes")
	for _, c := range []struct {
		file  vectors.File
		first int
	}{{plain, 0}, {plain, 6}, {sealed, 0}} {
		wire := must(NewWire(c.file.Key))
		var d [6]Datagram
		for i, v := range c.file.Datagrams[c.first:][:6] {
			d[i] = must(wire.Parse(bytes.Clone(v.Hex)))
			equal(t, v.Meaning, wire.Append(nil, d[i]), v.Hex)
		}
		peer, salt := d[0].Peer, must(ParseSalt(d[1].Payload))
		equal(t, "RPTL", MarshalLogin(peer), d[0].Payload)
		equal(t, "RPTK", MarshalAuthorisation(peer, salt, c.file.Password), d[2].Payload)
		equal(t, "has an identity", must(ParsePeerConfig(d[4].Payload)).Identity != "", true)
		for i, step := range []Kind{Login, Authorisation, Configuration} {
			equal(t, "kind", d[2*i].Kind, step)
			equal(t, "ACK", MarshalACK(step, peer, salt), d[2*i+1].Payload)
		}
	}
	config := PeerConfig{Identity: "TEST201", Software: "PROBE"}
	equal(t, "RPTC", config.Marshal(), plain.Find(t, "Minimal login. RPTC").Payload())
	config.Class = Console
	equal(t, "console's RPTC", config.Marshal(), vectors.Load(t, "patch-status").Find(t, "RPTC").Payload())
	equal(t, "ping", Empty(), plain.Find(t, "Ping").Payload())
	equal(t, "pong", MarshalPong(time.UnixMilli(0x1a291e7d749)), plain.Find(t, "Pong").Payload())
	for meaning, reason := range map[string]Reason{"NAK 1": ModeDisabled, "NAK 3": Unauthorised, "NAK 4": WrongState, "NAK 7": NotInPeerList} {
		v := plain.Find(t, meaning)
		equal(t, meaning, must(ParseNAK(v.Payload())), reason)
		equal(t, meaning, MarshalNAK(PeerID(v.Peer), reason), v.Payload())
	}
}

func TestCapturedLists(t *testing.T) {
	f := vectors.Load(t, "lists")
	for meaning, radios := range map[string][]lmr.UnitID{"Allowed": {2001, 1002, 1001}, "Barred": {6666}} {
		equal(t, meaning, must(ParseRadios(f.Find(t, meaning).Payload())), radios)
		equal(t, meaning, MarshalRadios(radios), f.Find(t, meaning).Payload())
	}
	for meaning, list := range map[string][]Talkgroup{
		"Active":   {{101, 1, false}, {102, 1, false}, {103, 1, true}, {104, 1, false}, {105, 1, false}, {900, 1, false}},
		"Inactive": {{199, 2, false}},
	} {
		equal(t, meaning, must(ParseTalkgroups(f.Find(t, meaning).Payload())), list)
		equal(t, meaning, MarshalTalkgroups(list), f.Find(t, meaning).Payload())
	}
}

func TestCapturedControl(t *testing.T) {
	f := vectors.Load(t, "control")
	table, payload := []lmr.Affiliated{{Unit: 2001, Talkgroup: 101}, {Unit: 2002, Talkgroup: 102}}, f.Find(t, "Announce whole").Payload()
	equal(t, "table", must(ParseAffiliations(payload)), table)
	equal(t, "table", MarshalAffiliations(table), payload)
	for meaning, c := range map[string]Control{
		"In-call control as delivered":   {9000201, RejectTraffic, 101},
		"In-call control: talkgroup 555": {9000201, RejectTraffic, 555},
	} {
		equal(t, meaning, must(ParseControl(f.Find(t, meaning).Payload())), c)
		equal(t, meaning, c.Marshal(), f.Find(t, meaning).Payload())
	}
}

func TestCapturedRegistry(t *testing.T) {
	f := vectors.Load(t, "patch-status")
	patch := NewPatch("Patch 1", "County", false, []lmr.TalkgroupID{101, 102})
	publish := RegistryMessage{Type: Publish, Sequence: 1, TTLSeconds: 15, Patches: []Patch{patch}}
	equal(t, "request", RegistryMessage{Type: Request}.Marshal(), f.Find(t, "Request").Payload())
	equal(t, "publish", must(ParseRegistryMessage(f.Find(t, "Publish: ").Payload())), publish)
	equal(t, "publish", publish.Marshal(), bytes.Replace(f.Find(t, "Publish: ").Payload(), []byte(`"peerName":"",`), nil, 1))
	release := RegistryMessage{Type: Publish, Sequence: 3, TTLSeconds: 15, Patches: []Patch{}}
	equal(t, "release", release.Marshal(), f.Find(t, "Publish of an empty").Payload())

	full, empty := f.Find(t, "Registry holding").Payload(), f.Find(t, "Registry after").Payload()
	equal(t, "registry", must(ParseRegistryMessage(full)).Peers, []PeerPatches{{9000202, []Patch{patch}}})
	equal(t, "released", must(ParseRegistryMessage(empty)).Peers, []PeerPatches{})
	if seen, estimate := len(full)-len(empty), patch.RegistrySize(); estimate < seen*9/10 || estimate > seen {
		t.Errorf("a patch and its peer added %d bytes, estimated as %d", seen, estimate)
	}
}

func TestShortPayloadsAreRefused(t *testing.T) {
	huge := vectors.Hex(t, "000000000000 ffffffff 00000065")
	_, radios := ParseRadios(huge)
	_, talkgroups := ParseTalkgroups(huge)
	_, table := ParseAffiliations(huge[6:])
	_, salt := ParseSalt(huge[:9])
	_, nak := ParseNAK(huge[:11])
	_, control := ParseControl(huge)
	_, registry := ParseRegistryMessage(append(make([]byte, 11), `{"type":"registry"}`...))
	for i, err := range []error{radios, talkgroups, table, salt, nak, control, registry} {
		if !errors.Is(err, ErrMalformed) {
			t.Errorf("parser %d returned %v", i, err)
		}
	}
}

func FuzzDatagram(f *testing.F) {
	f.Add(vectors.Hex(f, literal))
	f.Add(append([]byte{0xC0, 0xFE}, make([]byte, 48)...))
	keyed := must(NewWire(make([]byte, 32)))
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, wire := range []Wire{{}, keyed} {
			if d, err := wire.Parse(slices.Clone(b)); err == nil {
				equal(t, "round trip", must(keyed.Parse(keyed.Append(nil, d))), d)
			}
		}
	})
}

func FuzzPayloads(f *testing.F) {
	f.Add(vectors.Hex(f, "000000000000 00000001 0000006741"))
	f.Add(append(make([]byte, 11), `{"type":"registry","peers":[{"peerId":1,"patches":[{"members":[{"tgid":1}]}]}]}`...))
	f.Fuzz(func(t *testing.T, b []byte) {
		_, radios := ParseRadios(b)
		_, talkgroups := ParseTalkgroups(b)
		_, table := ParseAffiliations(b)
		_, salt := ParseSalt(b)
		_, nak := ParseNAK(b)
		_, control := ParseControl(b)
		_, config := ParsePeerConfig(b)
		_, registry := ParseRegistryMessage(b)
		for _, err := range []error{radios, talkgroups, table, salt, nak, control, config, registry} {
			if err != nil && !errors.Is(err, ErrMalformed) {
				t.Errorf("unexpected kind of error: %v", err)
			}
		}
	})
}
