package node

import (
	"encoding/hex"
	"errors"
	"reflect"
	"regexp"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/bsi"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// A radioLink is a link with the protocol's own configuration that it was made from.
type radioLink struct {
	lmr.Link
	madeFrom any
}

func build[C any, L lmr.Link](newLink func(C, zerolog.Logger) (L, error), config C, log zerolog.Logger) (radioLink, error) {
	link, err := newLink(config, log)
	return radioLink{link, config}, err
}

// radioLink opens no socket.
func (o options) radioLink(c configs.Link, log zerolog.Logger) (radioLink, error) {
	if supplied := o.links[c.Name]; supplied != nil {
		return radioLink{Link: supplied}, nil
	}
	log = log.With().Str("link", string(c.Name)).Logger()
	switch c.Type {
	case configs.DVM:
		return build(dvm.New, dvmConfig(c), log)
	case configs.ISSI:
		return build(issi.New, issiConfig(c), log)
	case configs.USRP:
		return build(usrp.New, usrp.Config{
			Address: c.Address, Listen: c.Listen, Keepalive: time.Duration(c.Keepalive), NoMetadata: off(c.Metadata), Analog: analogConfig(c),
		}, log)
	case configs.BSI:
		return build(bsi.New, bsi.Config{
			Address: c.Address, Listen: c.Listen, Answer: c.Answer, Resource: c.Resource, Username: c.Username, Password: string(c.Password),
			Advertise: c.Advertise, FirstPort: c.MediaPorts.First, LastPort: c.MediaPorts.Last,
			Keepalive: time.Duration(c.Keepalive), NoOptions: off(c.Options), Analog: analogConfig(c),
		}, log)
	default:
		return radioLink{}, errors.New("type: a custom link must be supplied by a program that embeds Crosspatch")
	}
}

func off(setting *bool) bool { return setting != nil && !*setting }

func dvmConfig(c configs.Link) dvm.Config {
	config := dvm.Config{
		Address: c.Address, PeerID: c.PeerID, Password: string(c.Password), Identity: c.Identity, SystemID: c.SystemID, WACN: c.WACN,
		RESTURL: c.REST.URL, RESTPassword: string(c.REST.Password), RESTInterval: time.Duration(c.REST.Interval),
		PingInterval: time.Duration(c.PingInterval), RadioID: lmr.UnitID(c.RadioID),
	}
	if c.Key != "" {
		config.Key, _ = hex.DecodeString(string(c.Key)) // the configuration has checked it
	}
	return config
}

func issiConfig(c configs.Link) issi.Config {
	config := issi.Config{
		Address: c.Address, Listen: c.Listen, LocalRFSS: c.LocalRFSS, PeerRFSS: c.PeerRFSS,
		MediaAddress: c.MediaAddress, FirstPort: c.MediaPorts.First, LastPort: c.MediaPorts.Last, Confirmed: c.Confirmed, Priority: c.Priority,
		HangTime: time.Duration(c.HangTime), Heartbeat: time.Duration(c.Heartbeat), Keepalive: time.Duration(c.Keepalive),
		Refresh: time.Duration(c.Refresh), Timeout: time.Duration(c.Timeout),
	}
	for _, id := range c.HomeTalkgroups {
		config.Home = append(config.Home, lmr.TalkgroupID(id))
	}
	return config
}

func analogConfig(c configs.Link) lmr.Analog {
	config := lmr.Analog{
		Keying: lmr.Keying(c.Keying), VoiceLevel: c.VoiceLevel, PreRoll: time.Duration(c.PreRoll), HangTime: time.Duration(c.HangTime),
		TailTrim: time.Duration(c.TailTrim), LeadIn: time.Duration(c.LeadIn), EchoGuard: time.Duration(c.EchoGuard), MaxTalk: time.Duration(c.MaxTalkTime),
	}
	for _, command := range c.DTMF {
		config.DTMF = append(config.DTMF, lmr.DTMFCommand(command))
	}
	return config
}

var keyedFault = regexp.MustCompile(`^([a-z_]+): (.*)`)

// failLink places each of a link's faults, which are lines that may start with a key.
func (p *preparer) failLink(key string, err error) {
	for fault := range strings.SplitSeq(err.Error(), "\n") {
		if parts := keyedFault.FindStringSubmatch(fault); parts != nil {
			p.fail(key+"."+parts[1], errors.New(parts[2]))
		} else {
			p.fail(key, errors.New(fault))
		}
	}
}

type radioLinks map[configs.LinkName]radioLink

// links keeps each running link whose protocol settings are the same, so that its calls go on.
func (n *Node) links(settings []configs.Link, running radioLinks) ([]iwf.Link, radioLinks, error) {
	var links []iwf.Link
	radios := radioLinks{}
	for _, c := range settings {
		radio, err := n.radioLink(c, n.log)
		if err != nil {
			return nil, nil, err
		}
		if old, ok := running[c.Name]; ok && reflect.DeepEqual(old.madeFrom, radio.madeFrom) {
			radio = old
		}
		radios[c.Name] = radio
		links = append(links, iwf.Link{
			Name: iwf.LinkName(c.Name), Type: string(c.Type), Radio: radio.Link, RadioID: lmr.UnitID(c.RadioID),
			PreconfiguredGroup: mcptt.GroupID(c.PreconfiguredGroup), NoRegroup: off(c.Regroup),
			GainIn: codec.Gain(c.Gain.In), GainOut: codec.Gain(c.Gain.Out),
			MaxTalkTime: time.Duration(c.MaxTalkTime), JitterBuffer: time.Duration(c.JitterBuffer),
		})
	}
	return links, radios, nil
}
