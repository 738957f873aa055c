package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/spf13/cobra"
)

// progressSize is that of a file whose import takes long enough to show progress.
const progressSize = 1 << 20

func importCommand() *cobra.Command {
	var link string
	var dryRun bool
	var cmd *cobra.Command
	cmd = apiCommand(&cobra.Command{
		Use:   "import talkgroups|radios FILE",
		Short: "Import a list of talkgroups or radios into a running server",
		Long: `Import a list into a running server, wholly or not at all. With - for FILE, read standard input.

talkgroups  RadioReference or trunk-recorder CSV, or DVM's talkgroup rules. Each becomes a group.
radios      RadioID's user CSV, trunk-recorder's unit tags, or DVM's radio list.`,
		Example: "  crosspatch import talkgroups county.csv --link town --dry-run",
		Args: cobra.MatchAll(cobra.ExactArgs(2), func(cmd *cobra.Command, args []string) error {
			return cobra.OnlyValidArgs(cmd, args[:1])
		}),
		ValidArgs: []string{"talkgroups", "radios"},
	}, func(ctx context.Context, c *apiClient, args []string) error {
		read := os.ReadFile
		if args[1] == "-" {
			read = func(string) ([]byte, error) { return io.ReadAll(cmd.InOrStdin()) }
		}
		file, err := read(args[1])
		if err != nil {
			return err
		}
		return importFile(ctx, c, args[0], link, file, dryRun)
	})
	cmd.Flags().StringVar(&link, "link", "", "the `NAME` of the link that the list belongs to")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would change, and change nothing")
	cobra.CheckErr(cmd.MarkFlagRequired("link"))
	return cmd
}

type (
	importOutcome struct {
		Created, Updated, Unchanged int
		ReadOnly                    int `json:"read_only"`
		Changes                     []answer[importChange]
	}
	importChange struct {
		Line      int
		Key, Name string
		Created   bool
	}
)

func importFile(ctx context.Context, c *apiClient, kind, link string, file []byte, dryRun bool) error {
	stop := func() {}
	if len(file) >= progressSize && !c.json {
		var err error
		if stop, err = showProgress(ctx, c, link); err != nil {
			return err
		}
	}
	query := url.Values{"link": {link}, "dry_run": {strconv.FormatBool(dryRun)}}
	report, err := ask[importOutcome](ctx, c, http.MethodPost, "/v1/imports/"+kind+"?"+query.Encode(), file)
	stop()
	if err != nil {
		return err
	}
	r := report.value
	counts := fmt.Sprintf("%d created, %d updated, %d unchanged", r.Created, r.Updated, r.Unchanged)
	if r.ReadOnly > 0 {
		counts += fmt.Sprintf(" (of which the configuration file declares %d)", r.ReadOnly)
	}
	if !dryRun {
		return c.print(report, "Imported "+kind+": "+counts+".")
	}
	preview := tabulate("LINE CHANGE ID NAME", r.Changes, func(change importChange) []string {
		return []string{strconv.Itoa(change.Line), map[bool]string{true: "create", false: "update"}[change.Created], change.Key, change.Name}
	})
	if more := r.Created + r.Updated - len(r.Changes); more > 0 {
		preview += fmt.Sprintf("\nand %d more", more)
	}
	return c.print(report, preview, "Nothing was changed. The import would give: "+counts+".")
}

// showProgress prints each fifth of a link's import, until stop is called.
func showProgress(ctx context.Context, c *apiClient, link string) (stop func(), err error) {
	events, err := c.send(ctx, http.MethodGet, "/v1/events", nil)
	if err != nil {
		return nil, err
	}
	var reader sync.WaitGroup
	reader.Go(func() {
		for lines, shown := bufio.NewScanner(events), 0; lines.Scan(); {
			var e struct {
				Link        string
				Done, Total int
			}
			data, ok := strings.CutPrefix(lines.Text(), "data: ")
			if ok && json.Unmarshal([]byte(data), &e) == nil && e.Link == link && e.Total > 0 && 5*e.Done/e.Total > shown {
				shown = 5 * e.Done / e.Total
				fmt.Fprintf(c.notes, "Checked %d of %d rows.\n", e.Done, e.Total)
			}
		}
	})
	return func() {
		events.Close()
		reader.Wait()
	}, nil
}
