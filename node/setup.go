package node

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store/etcd"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// setup is a checked configuration with the files that it names read in. It never changes.
type setup struct {
	*configs.Config
	sipTLS, apiTLS *tls.Config
	loginTLS       loginTLS
	etcd           etcd.Config
	partners       []mcptt.Partner // in the order of Partners
}

// preparer gathers faults, so that all are reported at once.
type preparer struct {
	config   *configs.Config
	problems configs.Problems
}

func (p *preparer) fail(key string, err error) {
	p.problems = append(p.problems, p.config.Problem(key, err.Error()))
}

func (p *preparer) err() error {
	if len(p.problems) == 0 {
		return nil
	}
	return p.problems
}

func prepare(config *configs.Config, o options) (*setup, error) {
	config, err := config.Checked()
	if err != nil {
		return nil, err
	}
	p := &preparer{config: config}
	s := &setup{
		Config: config, etcd: p.etcd(config.Store), loginTLS: p.loginTLS(config.Login),
		sipTLS: p.serverTLS("sip.tls", config.SIP.TLS, tls.VerifyClientCertIfGiven), // clients have no certificate
		apiTLS: p.serverTLS("api.tls", config.API.TLS, tls.RequireAndVerifyClientCert),
	}
	for i, partner := range config.Partners {
		s.partners = append(s.partners, p.partner(fmt.Sprintf("partners[%d]", i), partner))
	}
	for i, link := range config.Links {
		if _, err := o.radioLink(link, zerolog.Nop()); err != nil {
			p.failLink(fmt.Sprintf("links[%d]", i), err)
		}
	}
	return s, p.err()
}

func (p *preparer) partner(key string, c configs.Partner) mcptt.Partner {
	return mcptt.Partner{
		Peering: mcptt.Peering{
			Domain: mcptt.Domain(c.Domain), Address: c.Address, PSIs: mcptt.PSIs(c.PSI), TLS: p.clientTLS(key+".tls", c.TLS),
			Sources: prefixes(c.Sources), Media: prefixes(c.Media), ProbeInterval: time.Duration(c.ProbeInterval),
		},
		Trusted: c.Trusted, MaxPriority: *c.MaxPriority, PlainFloor: c.PlainFloor,
	}
}

func (s *setup) serverConfig() mcptt.Config {
	ims := mcptt.IMS{Media: prefixes(s.IMS.Media)}
	for _, source := range s.IMS.Trusted {
		ims.Trusted = append(ims.Trusted, mcptt.Source(source))
	}
	return mcptt.Config{
		Domain: mcptt.Domain(s.Domain),
		SIP: mcptt.SIPConfig{
			Listen: s.SIP.Listen, Advertise: s.SIP.Advertise, TLS: s.sipTLS, PSIs: mcptt.PSIs(s.SIP.PSI),
			MediaAddress: s.Media.Advertise, IMS: ims, LocationInterval: time.Duration(s.SIP.LocationInterval),
		},
		MediaAddress: s.Media.Address, FirstMediaPort: s.Media.Ports.First, LastMediaPort: s.Media.Ports.Last,
		PartnerTimeout: time.Duration(s.SIP.PartnerTimeout),
	}
}

func prefixes(networks []configs.Network) []netip.Prefix {
	var all []netip.Prefix
	for _, network := range networks {
		all = append(all, network.Prefix)
	}
	return all
}
