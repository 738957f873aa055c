package main

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"

	"github.com/crosspatch-iwf/crosspatch/internal/terminal"
	"github.com/crosspatch-iwf/crosspatch/internal/textfile"
)

const passwordVariable, accessTokenVariable = "CROSSPATCH_PASSWORD", "CROSSPATCH_ACCESS_TOKEN"

type clientFlags struct {
	terminal.Config
	passwordFile, tokenFile, ca string
}

func clientCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   "client --user ID [COMMAND]...",
		Short: "Be an MCPTT client, to try a site without a handset",
		Long: "Log in as an MCPTT user and run commands: one for each argument, or else typed or piped in.\n" +
			"Arguments and piped commands stop at the first that fails.\n\n" + terminal.Help(),
		Example: `  crosspatch client --user sip:alice@county.example.org --password-file pw \
      'affiliate fire' 'call fire' 'talk hello.wav'`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 && args[0] == "help" {
				return cmd.Help()
			}
			if err := f.complete(); err != nil {
				return err
			}
			f.Commands, f.In, f.Out = args, cmd.InOrStdin(), cmd.OutOrStdout()
			f.Prompt = f.In == os.Stdin && isatty.IsTerminal(os.Stdin.Fd())
			return terminal.Run(cmd.Context(), f.Config)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.Client.Server, "server", "udp://127.0.0.1:5060", "the SIP `ADDRESS`: udp://, tcp:// or tls://HOST:PORT")
	flags.StringVar(&f.Client.User, "user", "", "the MCPTT `ID`, such as sip:alice@county.example.org")
	flags.StringVar(&f.Client.Password, "password", "", "the `PASSWORD`, which other users of this machine can see; default $"+passwordVariable)
	flags.StringVar(&f.passwordFile, "password-file", "", "read the password from a `FILE`")
	flags.StringVar(&f.Client.Token, "token", "", "an access `TOKEN` in place of a password; default $"+accessTokenVariable)
	flags.StringVar(&f.tokenFile, "token-file", "", "read the access token from a `FILE`")
	flags.StringVar(&f.LoginURL, "login", "", "the server's login `URL`: use the login flow instead of digest, and read documents")
	flags.StringVar(&f.Client.PSI, "psi", "", "the participating function's `URI`; default sip:participating@ the user's domain")
	flags.StringVar(&f.ca, "ca", "", "trust the PEM certificates in `FILE` in place of the system's")
	cmd.MarkFlagsMutuallyExclusive("password", "password-file", "token", "token-file")
	return cmd
}

// complete reads the files and variables that the flags leave to.
func (f *clientFlags) complete() (err error) {
	c := &f.Client
	if c.User == "" {
		return errors.New("--user is required, such as --user sip:alice@county.example.org")
	}
	if !strings.Contains(c.User, ":") {
		c.User = "sip:" + c.User
	}
	switch {
	case f.passwordFile != "":
		c.Password, err = readSecret(f.passwordFile)
	case f.tokenFile != "":
		c.Token, err = readSecret(f.tokenFile)
	case c.Password == "" && c.Token == "":
		if c.Password = os.Getenv(passwordVariable); c.Password == "" {
			c.Token = os.Getenv(accessTokenVariable)
		}
	}
	if err != nil {
		return err
	}
	if cmp.Or(c.Password, c.Token) == "" {
		return errors.New("there is no password or token: give --password-file or --token-file, or set " + passwordVariable)
	}
	if f.ca == "" {
		return nil
	}
	pem, err := os.ReadFile(f.ca)
	if c.TLS = (&tls.Config{RootCAs: x509.NewCertPool()}); err == nil && !c.TLS.RootCAs.AppendCertsFromPEM(pem) {
		return fmt.Errorf("%s holds no PEM certificate", f.ca)
	}
	return err
}

func readSecret(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	text, err := textfile.Decode(data)
	return strings.TrimRight(text, "\r\n"), err
}
