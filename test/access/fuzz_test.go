package access

import (
	"bytes"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/node"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// panics is a log that keeps only the latest report of a panic.
type panics struct{ atomic.Pointer[string] }

func (p *panics) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte(`"panic"`)) || bytes.Contains(line, []byte(`"recovered`)) {
		p.Store(new(string(line)))
	}
	return len(line), nil
}

// FuzzRequest sends a node whole requests as a user or a partner. It must not panic, and must go on serving.
func FuzzRequest(f *testing.F) {
	s, yaml := plan(f)
	config, err := configs.Load(s.ConfigFile(yaml))
	rig.Must(f, err)
	var log panics
	s.Node, err = node.Start(f.Context(), config, zerolog.New(&log).Level(zerolog.WarnLevel))
	rig.Must(f, err)
	s.gather()
	for _, row := range procedures(s) {
		r := row.request()
		head, body, _ := strings.Cut(r.after("Subject: a"), "\r\n\r\n")
		head, _, _ = strings.Cut(strings.ReplaceAll(head, "\r", ""), "\nContent-Length")
		f.Add(row.sender == s.city, r.method, r.uri, head, body)
	}
	f.Fuzz(func(t *testing.T, byPartner bool, method, uri, headers, body string) {
		p := map[bool]*peer{false: s.alice, true: s.city}[byPartner]
		s.alice.t = t
		p.send(p.id, request{method: method, uri: uri, content: content{[]string{headers}, []part{{"", body}}}})
		// Only a registered client is told that the event is unknown.
		if s.alice.ask(subscription(participating, "none")).status() == 401 {
			s.alice.withPassword(alice, rig.Password, registration(alice)).is(200)
		}
		if report := log.Load(); report != nil {
			t.Fatal(*report)
		}
		for _, p := range []*peer{s.alice, s.bob, s.carol, s.city} {
			p.mu.Lock()
			p.unread = nil
			p.mu.Unlock()
		}
	})
}
