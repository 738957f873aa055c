package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/crosspatch-iwf/crosspatch/api"
	"github.com/crosspatch-iwf/crosspatch/internal/catalog"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/internal/store/etcd"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// service is what only the active node runs. Each term has a new one, loaded from the store.
type service struct {
	store   store.Store
	server  *mcptt.Server
	gateway *iwf.Gateway
	catalog *catalog.Catalog
	api     *api.API
	handler http.Handler   // the API, behind login where they share a listener
	login   *http.ServeMux // nil while login is off
	radios  radioLinks
}

func (n *Node) startService(ctx context.Context, st store.Store) (*service, error) {
	s := &service{store: st}
	err := n.assemble(ctx, s)
	if term, elected := st.(*etcd.Term); elected && err == nil {
		err = term.Err() // loading takes time, and another node may have been elected meanwhile
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	s.server.Start()
	s.gateway.Start()
	return s, nil
}

func (n *Node) assemble(ctx context.Context, s *service) (err error) {
	if err := n.setup.tryMediaAddress(); err != nil {
		return err
	}
	config := n.setup.serverConfig()
	config.Store, config.Log = s.store, n.log
	mountLogin, err := n.startLogin(ctx, s, &config.SIP)
	if err != nil {
		return err
	}
	if s.server, err = mcptt.New(config); err != nil {
		return n.setup.cannotListen("sip.listen", err)
	}
	if err := s.server.SetPartners(n.setup.partners); err != nil {
		return n.setup.Problem("partners", err.Error())
	}
	links, radios, err := n.links(n.setup.Links, nil)
	if err != nil {
		return err
	}
	s.gateway, s.radios = iwf.New(s.server, s.store, n.log), radios
	s.gateway.SetLinks(links)
	s.catalog, err = catalog.Open(ctx, catalog.Config{Settings: n.setup.Config, Store: s.store, Server: s.server, Gateway: s.gateway, Log: n.log})
	if err == nil {
		err = s.server.Load(ctx)
	}
	if err == nil {
		err = s.gateway.Load(ctx)
	}
	if err != nil {
		return fmt.Errorf("loading the store: %w", err)
	}
	s.api, err = api.New(api.Config{
		Server: s.server, Gateway: s.gateway, Catalog: s.catalog, Store: s.store, Settings: n.setup.Config, Version: n.version, Log: n.log,
	})
	if err != nil {
		return err
	}
	s.handler = s.api
	mountLogin()
	return nil
}

// close stops the radio links first: after a lost term, another node is about to key them.
func (s *service) close() (err error) {
	if s.gateway != nil {
		s.gateway.Close()
	}
	if s.server != nil {
		err = s.server.Close()
	}
	if s.api != nil {
		s.api.Close() // after the server, so that the history has the calls that were ended
	}
	return errors.Join(err, s.store.Close())
}
