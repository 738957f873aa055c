package main

import (
	"github.com/spf13/cobra"

	"github.com/crosspatch-iwf/crosspatch/internal/demo"
)

func demoCommand() *cobra.Command {
	var config demo.Config
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Play an incident with simulated radios and phones",
		Long: `Play an incident through the real server, with simulated P25 and analog radio
systems and MCPTT phones on loopback. It needs no configuration and no hardware.

Each step is checked, and what each side heard is written as WAV files.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config.Out, config.Version = cmd.OutOrStdout(), buildVersion()
			return demo.Run(cmd.Context(), config)
		},
	}
	cmd.Flags().StringVar(&config.Dir, "out", "", "write the recordings to `DIR`; default demo-out, or else a temporary folder")
	cmd.Flags().BoolVar(&config.Stay, "stay", false, "keep it running afterwards, with traffic, until Ctrl-C")
	cobra.CheckErr(cmd.MarkFlagDirname("out"))
	return cmd
}
