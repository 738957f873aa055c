package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/internal/store/etcd"
)

// ErrStoreInUse says that a running node holds the store's file.
var ErrStoreInUse = store.ErrLocked

func storeFile(config *configs.Config) string {
	return filepath.Join(string(config.DataDir), "crosspatch.db")
}

func openBolt(config *configs.Config) (store.Store, error) {
	st, err := store.OpenBolt(storeFile(config))
	if err != nil {
		advice := ""
		switch {
		case errors.Is(err, store.ErrLocked):
			advice = "; stop that one, or give each its own data_dir"
		case errors.Is(err, os.ErrPermission):
			advice = "; data_dir must be a folder that this user may write to"
		}
		return nil, fmt.Errorf("%w%s", err, advice)
	}
	return st, nil
}

func (p *preparer) etcd(c configs.Store) etcd.Config {
	host, _ := os.Hostname() // only logs use the name
	return etcd.Config{
		Endpoints: c.Etcd, Prefix: c.Prefix, Username: c.Username, Password: string(c.Password),
		TLS: p.clientTLS("store.tls", c.TLS), Node: cmp.Or(c.Node, host), Takeover: time.Duration(c.Takeover),
	}
}

// Backup writes the content of a configuration's store. It reads etcd at any time,
// but fails with [ErrStoreInUse] on the file of a running node: ask that node's API.
func Backup(ctx context.Context, config *configs.Config, w io.Writer) error {
	return withStore(ctx, config, true, func(st store.Store) error { return store.Backup(ctx, w, st) })
}

// Restore replaces the content of a configuration's store with a backup, wholly
// or not at all. No node may be running on that store.
func Restore(ctx context.Context, config *configs.Config, r io.Reader) error {
	return withStore(ctx, config, false, func(st store.Store) error { return store.Restore(ctx, r, st) })
}

func withStore(ctx context.Context, config *configs.Config, mustExist bool, use func(store.Store) error) error {
	config, err := config.Checked()
	if err != nil {
		return err
	}
	p := preparer{config: config}
	cluster := p.etcd(config.Store)
	var st store.Store
	switch _, missing := os.Stat(storeFile(config)); {
	case p.err() != nil:
		err = p.err()
	case len(cluster.Endpoints) > 0:
		st, err = etcd.Open(ctx, cluster)
	case mustExist && missing != nil:
		err = fmt.Errorf("there is no store to read: %w", missing)
	default:
		st, err = store.OpenBolt(storeFile(config))
	}
	if err != nil {
		return err
	}
	return errors.Join(use(st), st.Close())
}
