package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	_ "embed" // for the configuration
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"text/template"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/issisim"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/usrpsim"
	"github.com/crosspatch-iwf/crosspatch/node"
)

//go:embed county.yaml
var countyYAML string

// The talkgroups of county.yaml.
const (
	fireTalkgroup   lmr.TalkgroupID = 101
	emsTalkgroup    lmr.TalkgroupID = 102
	patrolTalkgroup lmr.TalkgroupID = 201
)

// id returns the MCPTT ID of a user or group of county.yaml.
func id(name string) string { return "sip:" + name + "@county.example.org" }

// county is the system and its cast.
type county struct {
	*narrator
	token, password string

	node  *node.Node
	api   *restClient
	town  *dvmsim.Network
	state *issisim.RFSS
	hill  *usrpsim.Repeater

	dispatch, command, triage, hospital *phone
	engine, medic, trooper, lookout     talker
	fire, ems, patrol, forestry         *listener // the radios of each talkgroup
	listeners                           []*listener

	closers []func() error // in the order of opening
}

func (c *county) onClose(stop func()) {
	c.closers = append(c.closers, func() error { stop(); return nil })
}

func (c *county) close() (err error) {
	for _, closer := range slices.Backward(c.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// open returns once all can talk. Close the county even if it fails.
func (c *county) open(ctx context.Context, log io.Writer, version string) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, errTooSlow)
	defer cancel()
	c.token, c.password = strings.ToLower(rand.Text()), strings.ToLower(rand.Text()[:12])
	if err := c.startRadioSystems(); err != nil {
		return fmt.Errorf("starting the simulators: %w", err)
	}
	if err := c.startNode(ctx, log, version); err != nil {
		return fmt.Errorf("starting the server: %w", err)
	}
	c.castRadios()
	if err := c.castPhones(ctx); err != nil {
		return err
	}
	var listening sync.WaitGroup
	untilClosed, stop := context.WithCancel(context.WithoutCancel(ctx))
	for _, l := range c.listeners {
		listening.Go(func() { l.listen(untilClosed) })
	}
	c.onClose(func() { stop(); listening.Wait() })
	if err := c.api.awaitLinks(ctx); err != nil {
		return err
	}
	return c.state.WaitRegistered(ctx, patrolTalkgroup)
}

func (c *county) startRadioSystems() (err error) {
	if c.town, err = dvmsim.Start(dvmsim.Config{Password: c.password}); err != nil {
		return err
	}
	c.onClose(c.town.Close)
	if c.state, err = issisim.Start(issisim.Config{Home: []lmr.TalkgroupID{patrolTalkgroup}, Log: zerolog.Nop()}); err != nil {
		return err
	}
	c.onClose(c.state.Close)
	if c.hill, err = usrpsim.Start(usrpsim.Config{}); err != nil {
		return err
	}
	c.onClose(c.hill.Close)
	return nil
}

func (c *county) startNode(ctx context.Context, logTo io.Writer, version string) error {
	dataDir, err := os.MkdirTemp("", "crosspatch-demo-data-")
	if err != nil {
		return err
	}
	c.closers = append(c.closers, func() error { return os.RemoveAll(dataDir) })
	var text bytes.Buffer
	err = template.Must(template.New("").Parse(countyYAML)).Execute(&text, map[string]string{
		"DataDir": dataDir, "Token": c.token, "Password": c.password,
		"Town": c.town.Address(), "State": c.state.Addr(), "Hill": c.hill.Addr(),
	})
	if err != nil {
		return err
	}
	config, err := configs.Parse(text.Bytes())
	if err != nil {
		return err
	}
	log := zerolog.New(zerolog.ConsoleWriter{Out: logTo, NoColor: true, TimeFormat: time.TimeOnly}).With().Timestamp().Logger()
	if c.node, err = node.Start(ctx, config, log, node.WithVersion(version)); err != nil {
		return err
	}
	c.closers = append(c.closers, c.node.Close)
	c.api = &restClient{url: c.node.APIURL(), token: c.token}
	c.onClose(c.api.transport.CloseIdleConnections)
	return nil
}

func (c *county) consoleURL() string { return c.node.APIURL() + "/#token=" + c.token }

func (c *county) introduce() {
	c.printf(`A fire on Main Street. The server is the real one; the radio systems and phones
are simulated, each on its own wire protocol over loopback.

  Group     Radios                                   MCPTT phones
  Fire      town: P25 over DVM, talkgroup 101        Dispatch, Command
  EMS       town: P25 over DVM, talkgroup 102        Triage
  Patrol    state: P25 over ISSI, talkgroup 201
  Forestry  hill: an analog repeater over USRP

STOI scores how intelligible the speech arrived: 1 is perfect, other words get under 0.4.
Web console, while this runs: %s
`, c.consoleURL())
}
