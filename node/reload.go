package node

import (
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

// liveKeys are those that change without a restart.
var liveKeys = []string{"users", "groups", "radios", "regroup_mappings", "links", "partners", "api.tokens", "log.level"}

// Reload puts another configuration into effect, wholly or not at all, and reads
// the API's certificate again. Calls that it does not affect go on. It refuses
// a change to a key that needs a restart, and names the key.
func (n *Node) Reload(config *configs.Config) error {
	next, err := prepare(config, n.options)
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return errors.New("the node is closed")
	}
	p := preparer{config: next.Config}
	for _, key := range changedKeys("", reflect.ValueOf(*n.setup.Config), reflect.ValueOf(*next.Config)) {
		p.fail(key, errors.New("changing it needs a restart"))
	}
	if err := p.err(); err != nil {
		return err
	}
	next.keepPartners(n.setup)
	if s := n.active.Load(); s != nil {
		if err := n.swap(s, next); err != nil {
			return err
		}
	}
	n.adopt(next)
	n.log.Info().Msg("reloaded the configuration")
	return nil
}

// swap does what can fail before it changes anything.
func (n *Node) swap(s *service, next *setup) error {
	links, radios, err := n.links(next.Links, s.radios)
	if err != nil {
		return err
	}
	if err := s.server.SetPartners(next.partners); err != nil {
		return next.Problem("partners", err.Error())
	}
	s.radios = radios
	s.gateway.SetLinks(links)
	s.catalog.Declare(next.Config)
	s.api.SetTokens(next.API.Tokens)
	return nil
}

// keepPartners reuses those that have not changed. Certificates that were read
// twice never compare equal, so the server could not tell.
func (s *setup) keepPartners(old *setup) {
	for i, partner := range s.Partners {
		if j := slices.IndexFunc(old.Partners, func(p configs.Partner) bool { return reflect.DeepEqual(p, partner) }); j >= 0 {
			s.partners[i] = old.partners[j]
		}
	}
}

// changedKeys lists the keys that differ and are not live.
func changedKeys(key string, old, next reflect.Value) (changed []string) {
	if slices.Contains(liveKeys, key) || reflect.DeepEqual(old.Interface(), next.Interface()) {
		return nil
	}
	hasKeys := false
	if old.Kind() == reflect.Struct {
		for field := range old.Type().Fields() {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
				hasKeys = true
				changed = append(changed, changedKeys(strings.TrimPrefix(key+"."+name, "."), old.FieldByIndex(field.Index), next.FieldByIndex(field.Index))...)
			}
		}
	}
	if !hasKeys {
		return []string{key}
	}
	return changed
}
