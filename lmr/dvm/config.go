package dvm

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"net/url"
	"strconv"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// Config describes a link. Address, PeerID and Password are required.
type Config struct {
	// Address is the FNE's host and traffic port. The host is resolved on each attempt.
	Address  string
	PeerID   uint32
	Password string
	// Key is the FNE's preshared AES-256 key, where it encrypts its links.
	Key []byte
	// Identity is the name that the FNE and its consoles show. The default is CROSSPATCH.
	Identity string
	// SystemID and WACN name the P25 system. The defaults are DVM's: 0x001 and 0xBB800.
	SystemID uint16
	WACN     uint32
	// RESTURL is the FNE's REST interface. When it is set, the link asks there
	// for all affiliations every RESTInterval, by default twice PingInterval.
	RESTURL, RESTPassword string
	// PingInterval is 5 s by default. The login's timeouts and back-off scale with it.
	RESTInterval, PingInterval time.Duration
	// RadioID stands for the gateway in announcements, and for a talker with
	// no ID. The default is the fixed network's own address, 0xFFFFFC.
	RadioID lmr.UnitID
}

const minInterval = time.Millisecond

func (c Config) withDefaults() Config {
	c.Identity = cmp.Or(c.Identity, "CROSSPATCH")
	c.SystemID = cmp.Or(c.SystemID, p25.DefaultNetwork.System)
	c.WACN = cmp.Or(c.WACN, p25.DefaultNetwork.WACN)
	c.PingInterval = cmp.Or(c.PingInterval, 5*time.Second)
	c.RESTInterval = cmp.Or(c.RESTInterval, 2*c.PingInterval)
	c.RadioID = cmp.Or(c.RadioID, p25.FNEUnit)
	return c
}

func (c Config) check() error {
	if _, _, err := splitAddress(c.Address); err != nil {
		return err
	}
	switch {
	case c.PeerID == 0:
		return errors.New("the peer ID is missing")
	case c.Password == "":
		return errors.New("the password is missing")
	case c.SystemID > p25.MaxSystem:
		return fmt.Errorf("system ID %#x is above %#x", c.SystemID, p25.MaxSystem)
	case c.WACN > p25.MaxWACN:
		return fmt.Errorf("WACN %#x is above %#x", c.WACN, p25.MaxWACN)
	case c.RadioID > p25.MaxUnit:
		return fmt.Errorf("radio ID %d is above %d", c.RadioID, p25.MaxUnit)
	case c.PingInterval < minInterval:
		return fmt.Errorf("ping interval %s is under %s", c.PingInterval, minInterval)
	case c.RESTInterval < minInterval:
		return fmt.Errorf("REST interval %s is under %s", c.RESTInterval, minInterval)
	case c.RESTURL == "":
		return nil
	case c.RESTPassword == "":
		return errors.New("the REST password is missing")
	}
	if u, err := url.Parse(c.RESTURL); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return errors.New("the REST URL must be http://HOST:PORT or https://HOST:PORT")
	}
	return nil
}

func splitAddress(address string) (host string, port uint16, err error) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil || host == "" {
		return "", 0, fmt.Errorf("address %q is not HOST:PORT", address)
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	if err != nil || n == 0 || n == math.MaxUint16 {
		return "", 0, fmt.Errorf("address %q needs a port from 1 to 65534, as the FNE also uses the next", address)
	}
	return host, uint16(n), nil
}

func (c Config) network() p25.Network { return p25.Network{WACN: c.WACN, System: c.SystemID} }
