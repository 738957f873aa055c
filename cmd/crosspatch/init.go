package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

func initCommand() *cobra.Command {
	var path, domain, dataDir string
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a working configuration with fresh secrets",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := writeStarter(path, domain, dataDir); err != nil {
				return err
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), nextSteps, path)
			return err
		},
	}
	configFlag(cmd, &path)
	cmd.Flags().StringVar(&domain, "domain", "crosspatch.example.org", "the `DOMAIN` of your users and groups")
	cmd.Flags().StringVar(&dataDir, "data-dir", "./data", "the `FOLDER` for the store, relative to the file")
	return cmd
}

func writeStarter(path, domain, dataDir string) error {
	if _, err := (&configs.Config{Domain: configs.Domain(domain)}).Checked(); err != nil {
		return err
	}
	text := os.Expand(starter, func(name string) string {
		switch name {
		case "DOMAIN":
			return strings.ToLower(domain)
		case "DATA_DIR":
			return fmt.Sprintf("%q", dataDir)
		default:
			return rand.Text()
		}
	})
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists; name another file with --config", path)
	} else if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

const nextSteps = `Wrote %[1]s. It holds the API token and two users' passwords, so only you may read it.

  1. Edit it to add your radio link, and your address if clients are on other machines.
  2. crosspatch check --config %[1]s
  3. crosspatch serve --config %[1]s
  4. Open http://127.0.0.1:8080 and log in with the token.
`

const starter = `# Crosspatch. configs/crosspatch.yaml in the source describes every key.
domain: $DOMAIN
data_dir: $DATA_DIR

# Only this machine can connect until you put its own address here. Media follows it.
sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]
media:
  ports: 20000-29999

api:
  listen: 127.0.0.1:8080
  tokens:
    - {name: admin, role: admin, token: $SECRET}

# A client logs in with the name before the @, and this password.
users:
  - id: sip:dispatch@$DOMAIN
    name: Dispatch
    password: $SECRET
    allow: [regroup, emergency, cancel-emergency]
  - id: sip:field@$DOMAIN
    name: Field
    password: $SECRET
    allow: [emergency]

groups:
  - id: sip:fire@$DOMAIN
    name: Fire
    members: ["sip:*@$DOMAIN"]  # every user
    # talkgroups: [{link: town, id: 101}]
  - id: sip:police@$DOMAIN
    name: Police
    members: ["sip:*@$DOMAIN"]
    # talkgroups: [{link: town, id: 102}]
  # It has no calls of its own. A regroup takes its settings from it.
  - id: sip:incident@$DOMAIN
    name: Incident
    preconfigured_only: true

# To join a P25 system, uncomment this link and the talkgroups above.
# The other types of link are dvm, usrp and bsi.
# links:
#   - name: town
#     type: issi
#     address: 127.0.0.1:5070  # the peer RFSS
#     listen: 127.0.0.1:5071
#     local_rfss: 02.ad5.bee07  # RFSS.system.WACN, in hexadecimal
#     peer_rfss: 03.ad5.bee07
#     radio_id: 7000  # stands for users who have no radio_id
#     preconfigured_group: sip:incident@$DOMAIN
`
