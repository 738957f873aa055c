package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/node"
)

func checkCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check a configuration, without opening a port or the store",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := configs.Load(path)
			if err != nil {
				return err
			}
			if err := node.Check(c); err != nil {
				return err
			}
			for _, warning := range c.Warnings() {
				cmd.PrintErrln("warning:", warning)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid: %s with %s, %s, %s and %s\n", path, c.Domain,
				counted(len(c.Users), "user"), counted(len(c.Groups), "group"), counted(len(c.Links), "link"), counted(len(c.Partners), "partner"))
			return err
		},
	}
	configFlag(cmd, &path)
	return cmd
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
