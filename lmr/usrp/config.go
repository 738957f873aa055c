package usrp

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

// Config describes a link. Address and Listen are required.
type Config struct {
	// Address is the host:port on which the peer receives, resolved before each
	// probe. Datagrams are taken from any port of that host, and from no other.
	Address string
	// Listen is our own host:port, which we also send from.
	Listen string
	// Keepalive is the time between probes while the link is up. The default is 15 s.
	Keepalive time.Duration
	// NoMetadata keeps the talker's ID and name from being sent ahead of their speech.
	NoMetadata bool

	// Analog's keying defaults to [lmr.KeyByPackets].
	lmr.Analog
}

// settle fills in the defaults, and reports every fault by the name of its key in the configuration file.
func (c Config) settle() (Config, error) {
	var analogErr, keepaliveErr error
	c.Analog, analogErr = analog.Settle(c.Analog, lmr.KeyByPackets)
	if c.Keepalive = cmp.Or(c.Keepalive, 15*time.Second); c.Keepalive < minKeepalive {
		keepaliveErr = fmt.Errorf("keepalive: %v is under %v", c.Keepalive, minKeepalive)
	}
	host, port, addressErr := splitAddress("address", c.Address)
	if addressErr == nil && (host == "" || port == 0) {
		addressErr = fmt.Errorf("address: %q needs a host, and a port other than 0", c.Address)
	}
	_, _, listenErr := splitAddress("listen", c.Listen)
	return c, errors.Join(addressErr, listenErr, keepaliveErr, analogErr)
}

const minKeepalive = 100 * time.Millisecond

func splitAddress(key, address string) (string, uint16, error) {
	host, digits, splitErr := net.SplitHostPort(address)
	port, err := strconv.ParseUint(digits, 10, 16)
	if splitErr != nil || err != nil {
		return "", 0, fmt.Errorf("%s: %q is not host:port", key, address)
	}
	return host, uint16(port), nil
}
