package trust

import (
	"context"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech/hearing"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/issisim"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/usrpsim"
	"github.com/crosspatch-iwf/crosspatch/test/internal/relay"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// radios is a simulated radio system with one talkgroup, on the far side of a relay.
type radios struct {
	name  string
	path  *relay.Relay
	link  string // its entry in the gateway's configuration, with short timers
	codec codec.Codec
	// probed is set where the gateway can tell that the path is cut.
	probed bool
	// unordered is set where it plays datagrams as they come.
	unordered bool

	talk func(context.Context, []codec.Frame) error
	// hear returns the gateway's next transmission, once that has ended.
	hear func(context.Context) ([]int16, error)
	// ready waits until the gateway has made itself known.
	ready func(context.Context) error
	// restart crashes it, and starts it with no memory.
	restart func()
}

const talkgroup = 1

var (
	radio        = lmr.Transmission{Source: 1001, Talkgroup: talkgroup}
	radioSystems = map[string]func(t *testing.T, gateway netip.Addr) *radios{"dvm": dvmRadios, "issi": issiRadios, "usrp": usrpRadios}
)

func at(host netip.Addr, port uint16) string { return netip.AddrPortFrom(host, port).String() }

func dvmRadios(t *testing.T, gateway netip.Addr) *radios {
	host := rig.Host()
	var network *dvmsim.Network
	start := func() {
		var err error
		network, err = dvmsim.Start(dvmsim.Config{Address: at(host, 62031), Password: rig.Password})
		rig.Must(t, err)
		t.Cleanup(network.Close)
	}
	start()
	path := relay.New(t, gateway, host, 62031, 62032)
	return &radios{
		name: "dvm", path: path, codec: codec.IMBE, probed: true,
		link:    fmt.Sprintf("{name: dvm, type: dvm, address: %q, peer_id: 9000200, password: %s, ping_interval: 500ms}", path.Address(relay.Far, 62031), rig.Password),
		talk:    func(ctx context.Context, frames []codec.Frame) error { return network.Talk(ctx, radio, frames) },
		ready:   func(ctx context.Context) error { return network.WaitLogin(ctx, 9000200) },
		restart: func() { network.Silence(true); network.Close(); start() },
		hear: func(ctx context.Context) ([]int16, error) {
			heard, err := network.Next(ctx, talkgroup)
			if err != nil {
				return nil, err
			}
			recording, err := heard.Wait(ctx)
			return decode(recording.Frames, err)
		},
	}
}

func issiRadios(t *testing.T, gateway netip.Addr) *radios {
	host := rig.Host()
	rfss, err := issisim.Start(issisim.Config{Listen: at(host, 5070), Home: []lmr.TalkgroupID{talkgroup}})
	rig.Must(t, err)
	t.Cleanup(rfss.Close)
	path := relay.New(t, gateway, host, 5070)
	return &radios{
		name: "issi", path: path, codec: codec.IMBE, probed: true,
		link: fmt.Sprintf("{name: issi, type: issi, address: %q, listen: %q, local_rfss: %s, peer_rfss: %s, keepalive: 1s, refresh: 2s, timeout: 2s}",
			path.Address(relay.Far, 5070), at(gateway, 5071), issisim.DefaultGatewayRFSS, issisim.DefaultRFSS),
		talk:    func(ctx context.Context, frames []codec.Frame) error { return rfss.Talk(ctx, radio, frames) },
		ready:   func(ctx context.Context) error { return rfss.WaitRegistered(ctx, talkgroup) },
		restart: func() { rig.Must(t, rfss.Restart()) },
		hear: func(ctx context.Context) ([]int16, error) {
			heard, err := rfss.Hear(ctx, talkgroup)
			if err != nil {
				return nil, err
			}
			return decode(heard.Wait(ctx))
		},
	}
}

func usrpRadios(t *testing.T, gateway netip.Addr) *radios {
	host := rig.Host()
	var repeater *usrpsim.Repeater
	start := func() {
		var err error
		repeater, err = usrpsim.Start(usrpsim.Config{Listen: at(host, 32001), Timeout: 1500 * time.Millisecond})
		rig.Must(t, err)
		t.Cleanup(repeater.Close)
	}
	start()
	path := relay.New(t, gateway, host, 32001)
	return &radios{
		name: "usrp", path: path, codec: codec.PCMU, unordered: true,
		link: fmt.Sprintf("{name: usrp, type: usrp, address: %q, listen: %q, keepalive: 1s, hang_time: 1500ms}", path.Address(relay.Far, 32001), at(gateway, 34001)),
		talk: func(ctx context.Context, frames []codec.Frame) error {
			return repeater.Talk(ctx, usrpsim.Speech{Frames: frames})
		},
		ready:   func(context.Context) error { return nil },
		restart: func() { repeater.Close(); start() },
		hear: func(ctx context.Context) ([]int16, error) {
			const stragglers = hearing.Rate / 10 // speech that its unkey has overtaken
			for {
				if heard, err := repeater.Hear(ctx); err != nil || len(heard.PCM) > stragglers {
					return heard.PCM, err
				}
			}
		},
	}
}

func decode(frames []codec.Frame, err error) ([]int16, error) {
	if err != nil {
		return nil, err
	}
	return codec.Decode(frames, hearing.Rate)
}
