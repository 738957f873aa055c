// Package terminal is the MCPTT client that is worked by typed commands.
package terminal

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

// patience bounds each wait for the server.
const patience = 30 * time.Second

// Config is one run of the client.
type Config struct {
	// Client has a Password or a Token. Its TLS is also used for LoginURL.
	Client client.Config
	// LoginURL is the server's login.url. With it, the password goes to the login flow and not to digest.
	LoginURL string
	// Commands are run in order. With none, they are read from In.
	Commands []string
	In       io.Reader
	Out      io.Writer
	// Prompt says that a person is typing. A script stops at its first failure,
	// so that it never talks on the wrong call.
	Prompt bool
}

type terminal struct {
	client    *client.Client
	documents client.Documents
	heard     chan struct{} // a turn that `listen` is yet to count
	chosen    *client.Call  // the call that a command last asked for

	mu        sync.Mutex // guards the rest
	out       io.Writer
	recording *recording
	lost      error // why a recording stopped
}

// Run logs in, runs the commands and logs off. It fails if any of that did.
func Run(ctx context.Context, config Config) error {
	for _, line := range config.Commands {
		if _, _, err := parse(line); err != nil {
			return err
		}
	}
	web := &http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: cmp.Or(config.Client.TLS, &tls.Config{}).Clone()}}
	defer web.CloseIdleConnections()
	t := &terminal{out: config.Out, heard: make(chan struct{}, 1024), documents: client.Documents{HTTP: web}}
	if err := t.logIn(ctx, config); err != nil {
		return err
	}
	var shown sync.WaitGroup
	shown.Go(func() {
		for event := range t.client.Events(context.WithoutCancel(ctx)) {
			t.see(event)
		}
	})
	err := t.obey(ctx, config)

	farewell, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if offErr := t.client.LogOff(farewell); offErr != nil {
		err = errors.Join(err, fmt.Errorf("logging off: %w", offErr))
	}
	err = errors.Join(err, t.client.Close())
	shown.Wait()
	return errors.Join(err, t.record(ctx, nil))
}

func (t *terminal) logIn(ctx context.Context, config Config) (err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	cfg := config.Client
	if config.LoginURL != "" {
		t.documents.Root = strings.TrimSuffix(config.LoginURL, "/") + "/xcap"
		cfg.TokenSource = func(context.Context) (string, error) { return config.Client.Token, nil }
	}
	if config.LoginURL != "" && cfg.Token == "" {
		provider, err := t.documents.Provider(ctx)
		if err != nil {
			return err
		}
		name, _, _ := strings.Cut(strings.TrimPrefix(cfg.User, "sip:"), "@")
		login, err := client.LogIn(ctx, client.LoginConfig{Provider: provider, Username: name, Password: cfg.Password, HTTP: t.documents.HTTP})
		if err != nil {
			return err
		}
		cfg.User, cfg.Password, cfg.TokenSource = login.User(), "", login.Token
	}
	t.documents.TokenSource = cfg.TokenSource
	if t.client, err = client.Dial(ctx, cfg); err != nil {
		return fmt.Errorf("registering %s at %s: %w", cfg.User, cfg.Server, explain(err))
	}
	return nil
}

func explain(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("no answer in %v", patience)
	}
	return err
}

var errQuit = errors.New("quit")

func (t *terminal) obey(ctx context.Context, config Config) error {
	in := config.In
	if len(config.Commands) > 0 {
		in, config.Prompt = strings.NewReader(strings.Join(config.Commands, "\n")), false
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	lines := readLines(ctx, in)
	var failed error
	for {
		if config.Prompt {
			t.write("> ")
		}
		var next line
		select {
		case next = <-lines:
		case <-ctx.Done():
			next.err = errors.New("interrupted")
		}
		if errors.Is(next.err, io.EOF) || next.err != nil && config.Prompt {
			return failed
		} else if next.err != nil {
			return next.err
		}
		switch err := t.do(ctx, next.text); {
		case errors.Is(err, errQuit):
			return failed
		case err != nil && !config.Prompt:
			return err
		case err != nil:
			t.say("error: %v", err)
			failed = errors.New("a command failed")
		}
	}
}

type line struct {
	text string
	err  error // io.EOF after the last
}

// readLines has a goroutine of its own, since a read from a terminal cannot be interrupted.
func readLines(ctx context.Context, in io.Reader) <-chan line {
	lines := make(chan line)
	go func() {
		scanner := bufio.NewScanner(in)
		for next := (line{}); next.err == nil; {
			if scanner.Scan() {
				next.text = scanner.Text()
			} else {
				next.err = cmp.Or(scanner.Err(), io.EOF)
			}
			select {
			case lines <- next:
			case <-ctx.Done():
				return
			}
		}
	}()
	return lines
}

// say prints a line with the time. Its text may come from others, and must not steer the terminal.
func (t *terminal) say(format string, args ...any) {
	t.write(time.Now().Format("15:04:05.000 ") + strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", " ") + "\n")
}

func (t *terminal) write(text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, _ = io.WriteString(t.out, strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' {
			return ' '
		}
		return r
	}, text))
}
