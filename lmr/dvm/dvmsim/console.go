package dvmsim

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// Patch is an entry of the patch registry.
type Patch struct {
	Name string
	// Talkgroups are the members. In a one-way patch the first is the source.
	Talkgroups []lmr.TalkgroupID
	OneWay     bool
	// Repeat has the console copy speech between the members, as DVM's does.
	Repeat bool
}

// Patch has the console publish a patch, in place of any of that name.
func (n *Network) Patch(p Patch) {
	p.Talkgroups = slices.Clone(p.Talkgroups)
	n.update(func() {
		n.patches[p.Name] = p
		n.registryChanged()
	})
}

// Unpatch has the console release a patch.
func (n *Network) Unpatch(name string) {
	n.update(func() {
		delete(n.patches, name)
		n.registryChanged()
	})
}

// WaitPublished waits until the peers' patches in the registry number count, and returns them.
func (n *Network) WaitPublished(ctx context.Context, count int) (patches []Patch, err error) {
	err = n.await(ctx, fmt.Sprintf("%d published patches", count), func() bool {
		patches = nil
		for _, id := range slices.Sorted(maps.Keys(n.peers)) {
			for _, p := range n.peers[id].record.Patches {
				patch := Patch{Name: p.ID, OneWay: p.OneWay}
				for _, m := range p.Members {
					patch.Talkgroups = append(patch.Talkgroups, m.Talkgroup)
				}
				patches = append(patches, patch)
			}
		}
		return len(patches) == count
	})
	return patches, err
}

// repeat sends a message again on the other members, each on a stream of its own, under the talker's ID.
func (n *Network) repeat(t traffic) {
	from := t.destination().talkgroup
	for _, p := range n.patches {
		if i := slices.Index(p.Talkgroups, from); !p.Repeat || i < 0 || p.OneWay && i > 0 {
			continue
		}
		for _, tg := range p.Talkgroups {
			if tg == from {
				continue
			}
			c := t
			c.origin, c.stream, c.Destination = consoleID, max(1, t.stream+fne.StreamID(tg)), p25.Address(tg)
			if c.DUID == p25.LDU1 {
				c.LinkControl.Destination = c.Destination
			}
			if !c.Terminates() || n.holders[c.destination()].stream == c.stream {
				n.route(c)
			}
		}
	}
}

func (n *Network) handlePatchStatus(p *peer, payload []byte) {
	m, err := fne.ParseRegistryMessage(payload)
	switch {
	case n.cfg.NoRegistry || err != nil:
		n.refuse(p, fne.IllegalPacket)
	case p.class != fne.Console:
		n.refuse(p, fne.Unauthorised)
	case m.Type == fne.Request:
		n.pushRegistry(p)
	case m.Type == fne.Publish && m.Sequence >= p.record.Sequence:
		p.record, p.recordEnds = m, time.Now().Add(time.Duration(m.TTLSeconds)*time.Second)
		n.registryChanged()
	}
}

func (n *Network) registryChanged() {
	n.revision++
	for _, p := range n.peers {
		n.pushRegistry(p)
	}
}

// pushRegistry sends nothing where the real FNE's wordier registry would not fit a datagram.
func (n *Network) pushRegistry(to *peer) {
	if n.cfg.NoRegistry || to.class != fne.Console {
		return
	}
	console := fne.PeerPatches{Peer: consoleID}
	for _, name := range slices.Sorted(maps.Keys(n.patches)) {
		p := n.patches[name]
		console.Patches = append(console.Patches, fne.NewPatch(name, "County", p.OneWay, p.Talkgroups))
	}
	m := fne.RegistryMessage{Type: fne.Registry, Revision: n.revision, Peers: []fne.PeerPatches{console}}
	for _, p := range n.peers {
		m.Peers = append(m.Peers, fne.PeerPatches{Peer: p.id, Patches: p.record.Patches})
	}
	m.Peers = slices.DeleteFunc(m.Peers, func(p fne.PeerPatches) bool { return len(p.Patches) == 0 })
	size := 0
	for _, peer := range m.Peers {
		for _, p := range peer.Patches {
			size += p.RegistrySize()
		}
	}
	if size <= fne.MaxPayload {
		n.send(to, fne.PatchStatus, m.Marshal())
	}
}
