package dvm

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/vectors"
)

var patch1 = lmr.Patch{Key: "console/9000202/Patch 1", Name: "Patch 1", Talkgroups: []lmr.TalkgroupID{101, 102}, Repeated: true}

func patches(active ...lmr.Patch) lmr.Patches { return lmr.Patches{Active: active} }

func supergroup900(members ...lmr.TalkgroupID) lmr.Patch {
	return lmr.Patch{Key: "supergroup/900", Supergroup: 900, Talkgroups: members, Fleeting: true}
}

// record writes a peer's "Patch 1". Each member is "system mode tgid".
func record(peer int, flags string, members ...string) string {
	for i, m := range members {
		f := strings.Fields(m)
		members[i] = fmt.Sprintf(`{"system":%q,"mode":%q,"tgid":%s,"slot":0}`, f[0], f[1], f[2])
	}
	return fmt.Sprintf(`{"peerId":%d,"patches":[{"patchId":"Patch 1",%s,"members":[%s]}]}`, peer, flags, strings.Join(members, ","))
}

const twoWay, oneWay = `"active":true`, `"active":true,"oneWay":true`

var record1 = record(9000202, twoWay, "A p25 101", "A p25 102")

func (b *bench) registry(revision int, peers string) {
	payload := fmt.Appendf(make([]byte, 11), `{"type":"registry","revision":%d,"peers":[%s]}`, revision, peers)
	b.deliver(fne.Datagram{Kind: fne.PatchStatus, Origin: fneID, Stream: 1, Payload: payload})
}

func (b *bench) wantPatches(what string, want ...lmr.Patches) {
	b.t.Helper()
	equal(b.t, what, eventsOf[lmr.Patches](b.recorder), want)
}

func (b *bench) takePublished() (published []fne.RegistryMessage) {
	for _, s := range b.take(fne.PatchStatus) {
		equal(b.t, "port", s.to.Port(), 62032)
		if m, _ := fne.ParseRegistryMessage(s.Payload); m.Type == fne.Publish {
			published = append(published, m)
		}
	}
	return published
}

func TestCapturedRegistry(t *testing.T) {
	capture := vectors.Load(t, "patch-status")
	onBench(t, func(t *testing.T, b *bench) {
		equal(t, "request at login", b.take(fne.PatchStatus)[0].Payload, capture.Find(t, "Request").Payload())
		for _, v := range capture.Datagrams {
			if v.Direction == "fne_to_peer" {
				b.raw(v.Hex, fneAddress)
			}
		}
		b.pass(2 * ping)
		b.wantPatches("events", patches(), patches(patch1), patches())
		b.wantStatus(lmr.Up, "")
	})
}

func TestRegistryMembers(t *testing.T) {
	oneWay1 := patch1
	oneWay1.OneWay = true
	for name, c := range map[string]struct {
		record string
		want   lmr.Patches
	}{
		"our own":             {record(ourID, twoWay, "A p25 101", "A p25 102"), patches()},
		"not active":          {record(9000202, `"active":false`, "A p25 101", "A p25 102"), patches()},
		"one way":             {record(9000202, oneWay, "A p25 101", "A p25 102"), patches(oneWay1)},
		"DMR and repeats":     {record(9000202, twoWay, "A p25 101", "A dmr 103", "A p25 101", "A p25 102"), patches(patch1)},
		"another FNE's too":   {record(9000202, twoWay, "B p25 103", "B p25 7", "B p25 8", "A p25 101", "A p25 102"), patches(patch1)},
		"another FNE's only":  {record(9000202, twoWay, "B p25 7", "B p25 8"), patches()},
		"one member here":     {record(9000202, twoWay, "A p25 101", "B p25 102"), patches()},
		"source is elsewhere": {record(9000202, oneWay, "B p25 7", "A p25 101", "A p25 102"), patches()},
		"no members":          {record(9000202, oneWay), patches()},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(_ *testing.T, b *bench) {
				b.fromFNE(fne.ActiveTalkgroups, "000000000000 00000003 0000006501 0000006601 0000006701")
				b.registry(1, c.record)
				b.wantPatches("events", c.want)
			})
		})
	}
}

func TestOnlyAReleaseReadsAsARelease(t *testing.T) {
	onBench(t, func(_ *testing.T, b *bench) {
		b.pass(time.Minute)
		b.wantPatches("before any registry")
		b.registry(5, record1)
		b.registry(6, record1)
		b.registry(4, "")
		b.pass(time.Minute)
		b.wantStatus(lmr.Up, "registry has gone silent")
		b.wantPatches("after a refresh, an overtaken push and silence", patches(patch1))

		restart := func() {
			b.fromFNE(fne.FNEClosing, "00")
			b.pass(time.Second)
			b.registry(0, "")
			b.pass(ping)
		}
		restart()
		b.registry(1, record1)
		b.pass(time.Minute)
		b.wantPatches("after a restart that the console outlives", patches(patch1))
		restart()
		b.pass(3 * ping)
		b.wantPatches("after one that it does not", patches(patch1), patches())
	})
}

func TestSupergroups(t *testing.T) {
	onBench(t, func(_ *testing.T, b *bench) {
		b.block(0x30, 0xA4, 0x63_0384_0000_80_0067)
		b.wantPatches("while the registry is awaited")
		b.registry(1, record1)
		b.block(0x01, 0x90, 0x0384_0065_0065_0065)
		b.block(0x30, 0xA4, 0x64_0384_0000_80_0068) // a new sequence starts afresh
		b.block(0x30, 0xA4, 0x64_0384_0000_80_0069)
		b.wantPatches("events", patches(patch1, supergroup900(101, 102, 103)), patches(patch1, supergroup900(102, 103)),
			patches(patch1), patches(patch1, supergroup900(104, 105)))
	}, func(b *bench) { b.link.Restore([]lmr.Patch{supergroup900(101, 102), patch1}) })
}

func TestSupergroupOnAnFNEThatIgnoresTheRegistry(t *testing.T) {
	onBench(t, func(_ *testing.T, b *bench) {
		b.block(0x00, 0x90, 0x0384_0065_0066_0065)
		b.pass(3 * ping)
		b.wantPatches("events", patches(supergroup900(101, 102)))
	})
}

func TestNoRegistryIsAskedOnce(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.nak(2)
		b.link.Publish([]lmr.Patch{patch1})
		b.pass(time.Minute)
		equal(t, "messages", len(b.take(fne.PatchStatus)), 1)
		b.wantPatches("events", patches())
	})
}

func TestPublish(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.link.Publish([]lmr.Patch{{Key: "k", Name: "Incident", Supergroup: 900, Talkgroups: []lmr.TalkgroupID{101, 102}}})
		equal(t, "before a registry has come", b.takePublished(), nil)
		b.registry(1, "")
		b.pass(ping)
		b.fromFNE(fne.FNEClosing, "00")
		b.pass(time.Second)
		b.registry(0, "")
		b.link.Publish(nil)
		b.pass(time.Minute)

		want := []fne.Patch{{ID: "Incident", Active: true, Members: []fne.Member{
			{System: "CROSSPATCH", Mode: "p25", Talkgroup: 101}, {System: "CROSSPATCH", Mode: "p25", Talkgroup: 102},
		}}}
		var sets [][]fne.Patch
		var last uint32
		for _, m := range b.takePublished() {
			if m.Sequence <= last || m.TTLSeconds != 15 {
				t.Errorf("sequence %d follows %d, for %d s", m.Sequence, last, m.TTLSeconds)
			}
			sets, last = append(sets, m.Patches), m.Sequence
		}
		equal(t, "at once, refreshed, after the outage, released", sets, [][]fne.Patch{want, want, want, {}})
		equal(t, "no Motorola add, nor any other TSBK", b.takeDUIDs(), nil)
	})
}

func TestPublishLeavesRoomInTheRegistry(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.registry(1, record1)
		b.link.Publish([]lmr.Patch{patch1, patch1, patch1, patch1, patch1, patch1, patch1, patch1})
		equal(t, "published", len(b.takePublished()[0].Patches), 4)
		b.wantStatus(lmr.Up, "do not show 4 of 8 regroups")
	})
}
