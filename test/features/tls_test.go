package features

import (
	"crypto/tls"
	"fmt"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func tlsAddress(s *rig.System) string { return fmt.Sprintf("tls://%s:5061", s.Host) }

// startWithTLS starts a system that shows a certificate, and knows its partner only by one from the authority.
func startWithTLS(s, partner *rig.System, ca *testenv.Authority, shown testenv.Certificate) {
	s.Listen = []string{tlsAddress(s)}
	s.SIP = fmt.Sprintf("tls: {cert: %q, key: %q, client_ca: %q}", shown.CertFile, shown.KeyFile, ca.File)
	s.Start(directory(s, keys{"alice": "allow: [emergency]", "guests": fmt.Sprintf(", %q", partner.ID("*"))}) +
		fmt.Sprintf("partners: [{domain: %s, address: %q, tls: {ca: %q}, probe_interval: 500ms}]", partner.Domain, tlsAddress(partner), ca.File))
}

func overTLS(s *rig.System, ca *testenv.Authority) func(*client.Config) {
	return func(c *client.Config) {
		c.Server, c.TLS = tlsAddress(s), &tls.Config{RootCAs: ca.Pool(), ServerName: s.Domain}
	}
}

// RFC 3261 §26.3.2.2, RFC 5922
func TestMutualTLS_RFC5922(t *testing.T) {
	t.Parallel()
	ca, county, city := testenv.NewAuthority(t), rig.NewSystem(t, "county.example.org"), rig.NewSystem(t, "city.example.org")
	startWithTLS(county, city, ca, ca.Issue(county.Domain))
	startWithTLS(city, county, ca, ca.Issue(city.Domain))
	county.Await("/v1/partners", rig.Object{"state": "up"})
	city.Await("/v1/partners", rig.Object{"state": "up"})
	workingDay(t, county, county.Phone("alice", overTLS(county, ca)), city.Phone("bob", overTLS(city, ca)))
}

func TestWrongCertificateIsRefused_RFC5922(t *testing.T) {
	t.Parallel()
	ca := testenv.NewAuthority(t)
	for name, c := range map[string]struct {
		shown testenv.Certificate
		why   string
	}{
		"another name":      {ca.Issue("village.example.org"), "not city.example.org"},
		"another authority": {testenv.NewAuthority(t).Issue("city.example.org"), "unknown authority"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			county, city := rig.NewSystem(t, "county.example.org"), rig.NewSystem(t, "city.example.org")
			startWithTLS(city, county, ca, c.shown)
			startWithTLS(county, city, ca, ca.Issue(county.Domain))
			rig.Eventually(t, "the reason to be shown", func() bool {
				return message(fmt.Sprint(county.List("/v1/partners", rig.Object{"state": "down"}))).find("("+c.why+")") != ""
			})
			alice, bob := county.Phone("alice"), city.Phone("bob")
			rig.Refused(t, failure(alice.CallUser(rig.Context(t), bob.User(), client.CallOptions{})), 480, 100)
			if _, err := bob.CallUser(rig.Context(t), alice.User(), client.CallOptions{}); err == nil {
				t.Fatal("a partner with a wrong certificate put a call through")
			}
			rig.None[client.Invited](alice)
			rig.None[client.Invited](bob)
		})
	}
}

// A partner that is reached by TLS is not known by its address.
func TestTLSPartnerWithoutTLSIsRefused_RFC5922(t *testing.T) {
	t.Parallel()
	ca, county, city := testenv.NewAuthority(t), rig.NewSystem(t, "county.example.org"), rig.NewSystem(t, "city.example.org")
	startWithTLS(county, city, ca, ca.Issue(county.Domain))
	city.Start(directory(city, nil) + "partners: [" + county.AsPartner("") + "]")
	alice := county.Phone("alice")
	rig.Refused(t, failure(city.Phone("bob").CallUser(rig.Context(t), alice.User(), client.CallOptions{})), 403, 100)
	rig.None[client.Invited](alice)
}
