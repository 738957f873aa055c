package main

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/mattn/go-isatty"
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/node"
)

func serveCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server and its radio links",
		Long: `Run the server and its radio links, logging to standard error.

SIGHUP reads the configuration again; a bad file keeps the old settings.
SIGTERM or SIGINT ends the calls, unkeys the radios and exits.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return serve(cmd.Context(), path, cmd.ErrOrStderr()) },
	}
	configFlag(cmd, &path)
	return cmd
}

func serve(ctx context.Context, path string, logTo io.Writer) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	config, err := configs.Load(path)
	if err != nil {
		return err
	}
	log := newLogger(logTo, config.Log.Format)
	warnOfFileLimit(log)
	n, err := node.Start(ctx, config, log, node.WithVersion(buildVersion()))
	if err != nil {
		return err
	}
	tellSystemd(log, daemon.SdNotifyReady)
	for {
		select {
		case <-hangups:
			if config, err = configs.Load(path); err == nil {
				err = n.Reload(config)
			}
			if err != nil {
				log.Error().Err(err).Msg("the configuration was not reloaded; the old settings stand")
			}
		case err := <-n.Failed():
			return errors.Join(err, n.Close())
		case <-ctx.Done():
			tellSystemd(log, daemon.SdNotifyStopping)
			return n.Close()
		}
	}
}

func newLogger(out io.Writer, format configs.LogFormat) zerolog.Logger {
	file, isFile := out.(*os.File)
	terminal := isFile && isatty.IsTerminal(file.Fd())
	if format == configs.LogText || format == configs.LogAuto && terminal {
		out = zerolog.ConsoleWriter{Out: out, NoColor: !terminal, TimeFormat: time.StampMilli}
	}
	// Call set-up is read in milliseconds, and zerolog's own format is a global.
	return zerolog.New(out).Hook(zerolog.HookFunc(func(e *zerolog.Event, _ zerolog.Level, _ string) {
		e.Str(zerolog.TimestampFieldName, time.Now().Format("2006-01-02T15:04:05.000Z07:00"))
	}))
}

// tellSystemd does nothing outside a unit of Type=notify.
func tellSystemd(log zerolog.Logger, state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		log.Warn().Err(err).Msg("cannot notify systemd")
	}
}

// ampleFiles is enough for a few thousand clients, whose calls and connections each take sockets.
const ampleFiles = 16384

func warnOfFileLimit(log zerolog.Logger) {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) == nil && limit.Cur < ampleFiles {
		log.Warn().Uint64("limit", limit.Cur).Int("advised", ampleFiles).
			Msg("the limit on open files bounds calls and connections; raise it with ulimit -n or LimitNOFILE")
	}
}
