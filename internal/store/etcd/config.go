package etcd

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"time"
)

// Defaults for Config.
const (
	DefaultPrefix   = "/crosspatch/"
	DefaultTakeover = 2400 * time.Millisecond
)

// Config says how to reach etcd.
type Config struct {
	// Endpoints are the client URLs of the members: all of them, with no load
	// balancer between.
	Endpoints []string
	// Prefix starts every key. Nodes with the same prefix form one cluster.
	Prefix string
	// Username and Password are those of an etcd user who may read and write
	// the prefix.
	Username, Password string
	// TLS holds the authority and the client certificate for https endpoints.
	TLS *tls.Config
	// Node names this node in the logs of the others.
	Node string
	// Takeover is how long this node, once active, has to answer a challenge.
	// Failover takes up to 1.1 s more. A stall of this node or of etcd that
	// lasts nearly as long ends the term.
	Takeover time.Duration
}

func (c Config) withDefaults() (Config, error) {
	c.Prefix = strings.TrimSuffix(cmp.Or(c.Prefix, DefaultPrefix), "/") + "/"
	c.Takeover = cmp.Or(c.Takeover, DefaultTakeover)
	c.Node = cmp.Or(c.Node, "unnamed")
	switch {
	case len(c.Endpoints) == 0:
		return c, errors.New("etcd: no endpoint is given")
	case (c.Username == "") != (c.Password == ""):
		return c, errors.New("etcd: give both a user name and a password, or neither")
	case c.Takeover < time.Second:
		return c, fmt.Errorf("etcd: a takeover time of %v is below the least, 1s", c.Takeover)
	}
	for _, endpoint := range c.Endpoints {
		// etcd's client would drop TLS silently, and send the password in clear.
		if c.TLS != nil && strings.HasPrefix(endpoint, "http://") {
			return c, fmt.Errorf("etcd: TLS is configured, but %s is not an https URL", endpoint)
		}
	}
	return c, nil
}
