package dvm

import (
	"fmt"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

const (
	// recordTicks is a published record's lifetime in ping intervals: 15 s by
	// default, as with DVM's console.
	recordTicks = 3
	minTTL      = 15 * time.Second
	// consoleRoom is the part of the registry that our patches leave free: about two more of a console's.
	consoleRoom = 2500
)

// registry is a session's part in the FNE's console patch registry.
type registry struct {
	link  *Link
	sock  *socket
	lists *lists

	ticks      int
	unanswered int
	present    bool // the FNE has sent one
	absent     bool // the FNE has none
	revision   uint64
	othersSize int
	listed     bool // the FNE may list patches of ours
}

// settled reports whether there is no more reason to wait for a first registry.
func (r *registry) settled() bool { return r.present || r.absent || r.ticks >= recordTicks }

// request is repeated, since a push may be lost, and it holds a NAT open for port + 1.
func (r *registry) request() {
	if !r.absent {
		r.unanswered++
		r.sock.send(fne.PatchStatus, fne.RegistryMessage{Type: fne.Request}.Marshal())
	}
}

// refused handles the NAK with which R05A04 answers a request.
func (r *registry) refused() {
	if !r.present && !r.absent {
		r.absent = true
		r.link.patches.setRegistry(nil)
		r.link.log.Info().Msg("the FNE has no patch registry")
	}
}

func (r *registry) tick() {
	if r.ticks++; r.ticks == recordTicks {
		r.link.patches.consolesHadTime()
	}
	if r.present && r.unanswered >= recordTicks {
		r.link.setTrouble(registryTrouble, "the patch registry has gone silent, as it does when it outgrows a datagram; its last patches stand")
	}
	r.request()
	r.publish()
}

func (r *registry) handle(payload []byte) error {
	m, err := fne.ParseRegistryMessage(payload)
	if err != nil || m.Type != fne.Registry || m.Revision < r.revision {
		return err
	}
	first := !r.present
	r.present, r.absent, r.unanswered, r.revision, r.othersSize = true, false, 0, m.Revision, 0
	r.link.setTrouble(registryTrouble, "")

	carried, _ := r.link.wanted()
	known := func(tg lmr.TalkgroupID) bool { return r.lists.mayHave(tg) || slices.Contains(carried, tg) }
	patches := map[string]lmr.Patch{}
	for _, peer := range m.Peers {
		if peer.Peer == r.sock.peer {
			r.listed = r.listed || len(peer.Patches) > 0
			continue
		}
		for _, p := range peer.Patches {
			r.othersSize += p.RegistrySize()
			if members := localMembers(p, known); p.Active && len(members) > 1 {
				key := fmt.Sprintf("console/%d/%s", peer.Peer, p.ID)
				patches[key] = lmr.Patch{Key: key, Name: p.ID, Talkgroups: members, OneWay: p.OneWay, Repeated: true}
			}
		}
	}
	r.link.patches.setRegistry(patches)
	if first {
		r.publish()
	}
	return nil
}

// localMembers returns a patch's P25 talkgroups on this FNE. A console may
// patch across FNEs under labels of its own, so ours is taken to be the label
// with the most known talkgroups.
func localMembers(p fne.Patch, known func(lmr.TalkgroupID) bool) []lmr.TalkgroupID {
	members, score, best := map[string][]lmr.TalkgroupID{}, map[string]int{}, ""
	for _, m := range p.Members {
		if m.Mode != fne.ModeP25 || m.Talkgroup == 0 || m.Talkgroup > p25.MaxTalkgroup || slices.Contains(members[m.System], m.Talkgroup) {
			continue
		}
		members[m.System] = append(members[m.System], m.Talkgroup)
		if known(m.Talkgroup) {
			score[m.System]++
		}
		if score[m.System] > score[best] {
			best = m.System
		}
	}
	if score[best] == 0 {
		return nil
	}
	// Listeners to a source elsewhere are not joined with each other.
	if source := p.Members[0]; p.OneWay && (source.System != best || source.Mode != fne.ModeP25) {
		return nil
	}
	return members[best]
}

// publish sends as many of the gateway's patches as leave the registry small enough to be sent.
func (r *registry) publish() {
	if !r.present {
		return
	}
	_, wanted := r.link.wanted()
	room, patches := fne.MaxPayload-consoleRoom-r.othersSize, []fne.Patch{}
	for _, p := range wanted {
		if size := p.RegistrySize(); size <= room {
			room, patches = room-size, append(patches, p)
		}
	}
	problem := ""
	if left := len(wanted) - len(patches); left > 0 {
		problem = fmt.Sprintf("consoles do not show %d of %d regroups: the patch registry is full", left, len(wanted))
	}
	r.link.setTrouble(publishTrouble, problem)
	if len(patches) == 0 && !r.listed {
		return
	}
	r.listed = len(patches) > 0

	// The FNE ignores a lower sequence, and may still hold that of an earlier run.
	r.link.sequence = max(r.link.sequence+1, uint32(time.Now().Unix()))
	ttl := max(recordTicks*r.link.cfg.PingInterval, minTTL)
	r.sock.send(fne.PatchStatus, fne.RegistryMessage{
		Type: fne.Publish, Sequence: r.link.sequence, TTLSeconds: int(ttl / time.Second), Patches: patches,
	}.Marshal())
}
