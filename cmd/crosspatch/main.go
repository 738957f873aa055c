// Crosspatch is a 3GPP interworking function between land mobile radio and MCPTT.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if err := rootCommand().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "crosspatch",
		Short:         "Join P25 and analog radio systems to MCPTT",
		Version:       buildVersion(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("crosspatch {{.Version}}\n")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.AddCommand(
		demoCommand(),
		initCommand(),
		checkCommand(),
		serveCommand(),
		clientCommand(),
		statusCommand(),
		regroupCommand(),
		importCommand(),
		backupCommand(),
		restoreCommand(),
		versionCommand(),
	)
	// Cobra checks the arguments only of a command that can run, and would take an unknown shell for a success.
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
	return root
}

// configFlag gives a command its --config.
func configFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVarP(path, "config", "c", "crosspatch.yaml", "the configuration `FILE`")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml"))
}
