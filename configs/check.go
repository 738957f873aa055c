package configs

import (
	"cmp"
	"net/netip"
	"net/url"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
)

const (
	defaultDataDir         = "data"
	defaultPartnerPriority = 8 // one short of pre-emption
	soundTokenLength       = 16
)

// settle fills in the defaults, spells IDs in their one way, and returns every error.
func (c *Config) settle() Problems {
	r := report{findings: &findings{source: c.source}}
	c.Domain.settle(r.at("domain"))
	c.DataDir = cmp.Or(c.DataDir, defaultDataDir)
	c.Log.settle(r.at("log"))
	c.SIP.settle(r.at("sip"), c.Domain)
	c.Media.settle(r.at("media"), c.SIP.Listen)
	c.History.settle(r.at("history"))
	c.Store.check(r.at("store"))
	c.settlePartners(r.at("partners"))
	c.settleLinks(r.at("links"))
	c.settleAPI(r.at("api"))
	c.Login.settle(r.at("login"), c.API)
	c.checkSockets(r)
	c.settleEntries(r)
	c.warnings = inFileOrder(r.warnings)
	return r.errors
}

var domainPattern = regexp.MustCompile(`^[a-z0-9][a-z0-9.-]{0,179}$`)

func (d *Domain) settle(r report) {
	*d = Domain(strings.ToLower(string(*d)))
	if r.given(*d != "") {
		r.require(domainPattern.MatchString(string(*d)), "%.60q is not a domain name such as county.example.org", *d)
	}
}

func (l *Log) settle(r report) {
	l.Level, l.Format = cmp.Or(l.Level, "info"), cmp.Or(l.Format, LogAuto)
	oneOf(r.at("level"), l.Level, "trace", "debug", "info", "warn", "error")
	oneOf(r.at("format"), l.Format, LogAuto, LogText, LogJSON)
}

func (s *SIP) settle(r report, domain Domain) {
	if len(s.Listen) == 0 {
		s.Listen = []string{"udp://127.0.0.1:5060", "tcp://127.0.0.1:5060"}
	}
	for i, text := range s.Listen {
		if address, ok := sipAddress(r.at("listen").item(i), text); ok && address.Transport == sipx.TLS {
			r.at("listen").item(i).require(s.TLS.Cert != "", "a tls:// listener needs sip.tls.cert and sip.tls.key")
		}
	}
	if s.Advertise != "" {
		_, err := sipx.ParseAddress(s.Advertise)
		r.at("advertise").require(err == nil && !strings.Contains(s.Advertise, "://"), "%.60q is not HOST or HOST:PORT", s.Advertise)
	}
	s.TLS.check(r.at("tls"))
	s.PSI.settle(r.at("psi"), domain)
	r.at("psi").require(s.PSI.distinct(), "the three must differ, since a request's PSI says which role it is for")
	s.PartnerTimeout = cmp.Or(s.PartnerTimeout, Duration(5*time.Second))
	r.at("location_interval").require(s.LocationInterval == 0 || s.LocationInterval >= Duration(time.Second), "%v is under 1s", s.LocationInterval)
}

func (p *PSIs) settle(r report, domain Domain) {
	one := func(key string, psi *string) {
		if *psi == "" {
			*psi = "sip:" + strings.ReplaceAll(key, "_", "-") + "@" + string(domain)
		} else {
			r.at(key).require(psiPattern.MatchString(*psi), "%.80q is not a SIP URI", *psi)
		}
	}
	one("participating", &p.Participating)
	one("controlling", &p.Controlling)
	one("non_controlling", &p.NonControlling)
}

func (p PSIs) distinct() bool {
	return p.Participating != p.Controlling && p.Participating != p.NonControlling && p.Controlling != p.NonControlling
}

var psiPattern = regexp.MustCompile(`^sips?:([^\s@<>"]+@)?([\w.-]+|\[[\da-fA-F:.]+\])(:\d{1,5})?(;[^\s<>"]*)?$`)

func (t ServerTLS) check(r report) {
	checkKeyPair(r, t.Cert, t.Key)
	r.at("client_ca").require(t.ClientCA == "" || t.Cert != "", "it needs cert and key")
}

func checkKeyPair(r report, cert, key Path) {
	r.at("key").require(cert == "" || key != "", "it is required with cert")
	r.at("cert").require(key == "" || cert != "", "it is required with key")
}

// settle binds media where SIP is bound, or everywhere if that is several places.
func (m *Media) settle(r report, listen []string) {
	var hosts []netip.Addr
	for _, text := range listen {
		address, _ := sipx.ParseAddress(text)
		hosts = append(hosts, ipOf(address.Host))
	}
	if hosts = slices.Compact(hosts); !m.Address.IsValid() && len(hosts) == 1 {
		m.Address = hosts[0]
	}
	r.at("advertise").require(!m.Advertise.IsUnspecified(), "peers cannot send to %v", m.Advertise)
	r.at("ports").require(m.Ports == PortRange{} || m.Ports.Last-m.Ports.First >= 3, "a call needs at least four ports")
}

func (h *History) settle(r report) {
	h.Calls, h.Audit = cmp.Or(h.Calls, 10_000), cmp.Or(h.Audit, 10_000)
	h.MaxAge = cmp.Or(h.MaxAge, Duration(30*24*time.Hour))
	count(r.at("calls"), h.Calls)
	count(r.at("audit"), h.Audit)
}

func count(r report, n int) { r.require(n >= 0, "%d is negative", n) }

func (s Store) check(r report) {
	if len(s.Etcd) == 0 {
		r.at("etcd").require(reflect.ValueOf(s).IsZero(), "it is required with the other keys of store")
		return
	}
	for i, endpoint := range s.Etcd {
		at := r.at("etcd").item(i)
		if !strings.Contains(endpoint, "://") {
			at.require(!strings.Contains(endpoint, "@") && strings.Contains(endpoint, ":"), "it is not HOST:PORT or a URL")
		} else if webAddress(at, endpoint) {
			at.require(s.TLS == ClientTLS{} || strings.HasPrefix(endpoint, "https:"), "with store.tls it must be an https URL")
		}
	}
	r.at("password").require((s.Username == "") == (s.Password == ""), "give both username and password, or neither")
	r.at("takeover").require(s.Takeover == 0 || s.Takeover >= Duration(time.Second), "%v is under 1s", s.Takeover)
	checkKeyPair(r.at("tls"), s.TLS.Cert, s.TLS.Key)
}

// webAddress does not quote the URL, which may hold a password.
func webAddress(r report, text string) bool {
	u, err := url.Parse(text)
	return r.require(err == nil && u.Host != "" && u.User == nil && (u.Scheme == "http" || u.Scheme == "https"), "it is not http://HOST:PORT or https://HOST:PORT")
}

func (c *Config) settlePartners(r report) {
	domains := firsts[Domain]{}
	for i := range c.Partners {
		p, at := &c.Partners[i], r.item(i)
		p.Domain.settle(at.at("domain"))
		at.at("domain").require(p.Domain == "" || p.Domain != c.Domain, "%s is our own domain", p.Domain)
		domains.note(at.at("domain"), p.Domain)
		if address, ok := sipAddress(at.at("address"), p.Address); ok {
			at.at("address").require(address.Port != 0, "it needs a port other than 0")
			at.at("tls").require(p.TLS == ClientTLS{} || address.Transport == sipx.TLS, "it needs an address that starts with tls://")
			if address.Transport == sipx.TLS && c.SIP.TLS.ClientCA == "" {
				at.at("address").warn("without sip.tls.client_ca, this partner's own connections to us cannot be recognised")
			}
		}
		p.PSI.settle(at.at("psi"), p.Domain)
		checkKeyPair(at.at("tls"), p.TLS.Cert, p.TLS.Key)
		p.MaxPriority = cmp.Or(p.MaxPriority, new(uint8(defaultPartnerPriority)))
	}
}

func (c *Config) settleAPI(r report) {
	c.API.Listen = cmp.Or(c.API.Listen, "127.0.0.1:8080")
	address, ok := hostPort(r.at("listen"), c.API.Listen)
	if ok && !ipOf(address.Host).IsLoopback() && c.API.TLS.Cert == "" {
		r.at("listen").warn("without api.tls, tokens cross the network in the clear")
	}
	c.API.TLS.check(r.at("tls"))
	names, secrets := firsts[string]{}, firsts[Secret]{}
	for i := range c.API.Tokens {
		t, at := &c.API.Tokens[i], r.at("tokens").item(i)
		t.Role = cmp.Or(t.Role, Viewer)
		t.Name = cmp.Or(t.Name, string(t.Role))
		oneOf(at.at("role"), t.Role, Admin, Console, Viewer)
		names.note(at.at("name"), t.Name)
		secrets.note(at.at("token"), t.Token)
		if at.at("token").given(t.Token != "") && len(t.Token) < soundTokenLength {
			at.at("token").warn("under %d characters, it can be guessed", soundTokenLength)
		}
		if strings.HasPrefix(string(t.Token), "replace-this-") {
			at.at("token").warn("it is a sample's, which anyone can read")
		}
		at.at("links").require(len(t.Links) == 0 || t.Role == Console, "only a console's token can be limited to links")
		for j, name := range t.Links {
			c.link(at.at("links").item(j), name)
		}
	}
}

// firsts finds repeats, and remembers the key under which each value first stood.
type firsts[T comparable] map[T]string

func (f firsts[T]) note(r report, value T) bool {
	var zero T
	first, repeated := f[value]
	if !repeated && value != zero {
		f[value] = r.key
	}
	return r.require(!repeated, "%v is already given at %s", value, first)
}
