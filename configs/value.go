package configs

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// Path names a file or folder. Loading resolves it against the configuration file's folder.
type Path string

// Secret is a password, token or key. It prints as stars: convert it to a string to use it.
// Only in a file may it be written as {file: PATH} or {env: NAME}.
type Secret string

func (Secret) String() string { return "***" }

// GoString hides the secret from %#v.
func (Secret) GoString() string { return `"***"` }

// Duration is a time written like 30s or 1m30s.
type Duration time.Duration

func (d Duration) String() string { return time.Duration(d).String() }

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	if err != nil || parsed < 0 {
		return fmt.Errorf("%.40q is not a duration such as 500ms, 30s or 2h", text)
	}
	*d = Duration(parsed)
	return nil
}

// PortRange is written FIRST-LAST. The zero value stands for any free port.
type PortRange struct{ First, Last uint16 }

// MarshalText implements [encoding.TextMarshaler].
func (r PortRange) MarshalText() ([]byte, error) {
	return fmt.Appendf(nil, "%d-%d", r.First, r.Last), nil
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (r *PortRange) UnmarshalText(text []byte) error {
	from, to, isRange := strings.Cut(string(text), "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if firstErr != nil || lastErr != nil || first > last || first == 0 && last != 0 {
		return fmt.Errorf("%.40q is not a rising range of ports such as 20000-29999", text)
	}
	*r = PortRange{uint16(first), uint16(last)}
	return nil
}

// Network is written as an IP address or in CIDR form.
type Network struct{ netip.Prefix }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Network) UnmarshalText(text []byte) error {
	if ip, err := netip.ParseAddr(string(text)); err == nil {
		n.Prefix = only(ip)
		return nil
	}
	prefix, err := netip.ParsePrefix(string(text))
	if err != nil {
		return fmt.Errorf("%.60q is not an IP address, or a network such as 192.0.2.0/24", text)
	}
	n.Prefix = prefix.Masked()
	return nil
}

func only(ip netip.Addr) netip.Prefix { return netip.PrefixFrom(ip.Unmap(), ip.Unmap().BitLen()) }

// Source is written as a [Network], for any port, or as IP:PORT.
type Source struct {
	Network netip.Prefix
	Port    uint16
}

// MarshalText implements [encoding.TextMarshaler].
func (s Source) MarshalText() ([]byte, error) {
	if s.Port != 0 {
		return netip.AddrPortFrom(s.Network.Addr(), s.Port).MarshalText()
	}
	return s.Network.MarshalText()
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Source) UnmarshalText(text []byte) error {
	if at, err := netip.ParseAddrPort(string(text)); err == nil {
		*s = Source{only(at.Addr()), at.Port()}
		return nil
	}
	var network Network
	if err := network.UnmarshalText(text); err != nil {
		return fmt.Errorf("%w, or IP:PORT", err)
	}
	*s = Source{Network: network.Prefix}
	return nil
}
