package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/node"
)

func backupCommand() *cobra.Command {
	var path string
	var force bool
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save the store to a file, or to standard output with -",
		Long: `Save the store: what the API has made, registrations, affiliations and regroups.
The server may be running. The backup holds users' passwords, and not the configuration file.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := os.Lstat(args[0]); err == nil && !force && args[0] != "-" {
				return fmt.Errorf("%s already exists; --force replaces it", args[0])
			}
			backup, err := takeBackup(cmd.Context(), path)
			if err != nil {
				return err
			}
			if args[0] == "-" {
				_, err = cmd.OutOrStdout().Write(backup)
			} else if err = replaceFile(args[0], backup); err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s, %d bytes.\n", args[0], len(backup))
			}
			return err
		},
	}
	configFlag(cmd, &path)
	cmd.Flags().BoolVar(&force, "force", false, "replace FILE if it exists")
	return cmd
}

func takeBackup(ctx context.Context, path string) ([]byte, error) {
	config, err := configs.Load(path)
	if err != nil {
		return nil, err
	}
	var backup bytes.Buffer
	if err = node.Backup(ctx, config, &backup); errors.Is(err, node.ErrStoreInUse) {
		if err = downloadBackup(ctx, config.API, &backup); err != nil {
			err = fmt.Errorf("a server is using the store, and asking it failed: %w", err)
		}
	}
	if err != nil {
		return nil, err
	}
	// A backup counts only if it can be restored.
	trial := store.NewMemory()
	defer trial.Close()
	return backup.Bytes(), store.Restore(ctx, bytes.NewReader(backup.Bytes()), trial)
}

// downloadBackup asks the server on this machine, with the configuration's own admin token.
func downloadBackup(ctx context.Context, api configs.API, w io.Writer) (err error) {
	c := apiClient{token: firstToken(api.Tokens, configs.Admin)}
	if c.token == "" {
		return errors.New("api.tokens has no token with the role admin")
	}
	if c.http, c.root, err = localAPI(api); err != nil {
		return err
	}
	body, err := c.send(ctx, http.MethodGet, "/v1/backup", nil)
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(w, body)
	return err
}

// replaceFile leaves either the old file or the whole new one, which only its owner may read.
func replaceFile(path string, data []byte) error {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

func restoreCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Replace the store's content with a backup, from standard input with -",
		Long: `Replace the store's content with a backup, wholly or not at all. Stop the server first.
A backup of a file store may be restored into etcd, and the other way round.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := restore(cmd.Context(), path, args[0], cmd.InOrStdin()); err != nil {
				return err
			}
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "Restored the store.")
			return err
		},
	}
	configFlag(cmd, &path)
	return cmd
}

func restore(ctx context.Context, path, from string, backup io.Reader) error {
	config, err := configs.Load(path)
	if err != nil {
		return err
	}
	if from != "-" {
		file, err := os.Open(from)
		if err != nil {
			return err
		}
		defer file.Close()
		backup = file
	}
	if err = node.Restore(ctx, config, backup); errors.Is(err, node.ErrStoreInUse) {
		return fmt.Errorf("stop the server first: %w", err)
	}
	return err
}
