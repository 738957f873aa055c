package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/crosspatch-iwf/crosspatch/api/internal/problem"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/catalog"
	"github.com/crosspatch-iwf/crosspatch/internal/imports"
	"github.com/crosspatch-iwf/crosspatch/iwf"
)

const (
	maxImportSize = 64 << 20
	uploadTimeout = 5 * time.Minute
)

type importRequest struct {
	Link    configs.LinkName `query:"link" required:"true"`
	DryRun  bool             `query:"dry_run" doc:"Say what would change, and change nothing."`
	RawBody []byte           `contentType:"text/csv"`
}

type importReport struct {
	Link   configs.LinkName `json:"link"`
	DryRun bool             `json:"dry_run"`
	Rows   int              `json:"rows"`
	catalog.Report
}

func (a *API) importRoutes(r router) {
	importRoute(r, "talkgroups", imports.Talkgroups, a.catalog.ImportTalkgroups)
	importRoute(r, "radios", imports.Radios, a.catalog.ImportRadios)
}

func importRoute[Row any](r router, kind string, read func([]byte) ([]Row, error), apply func(context.Context, catalog.Import, []Row) (catalog.Report, error)) {
	large := func(op *huma.Operation) { op.MaxBodyBytes, op.BodyReadTimeout = maxImportSize, uploadTimeout }
	handle(r, route{pattern: "POST /v1/imports/" + kind, role: configs.Admin, summary: "Import a list of " + kind + ", wholly or not at all", adjust: large},
		func(ctx context.Context, in *importRequest) (*reply[importReport], error) {
			rows, err := read(in.RawBody)
			if err != nil {
				return nil, fileProblem(err)
			}
			report, err := apply(ctx, catalog.Import{Link: in.Link, DryRun: in.DryRun, Progress: func(done, total int) {
				r.api.publish(event{Kind: importProgress, Time: time.Now(), Link: iwf.LinkName(in.Link), Detail: kind, Done: done, Total: total})
			}}, rows)
			if refused, ok := errors.AsType[*catalog.Error](err); ok && len(refused.Problems) > 0 {
				p := problem.New(http.StatusUnprocessableEntity, problem.InvalidRow, "%s", refused.Detail)
				p.Line = refused.Problems[0].Line
				return nil, p
			}
			if err == nil && !in.DryRun {
				r.api.note(ctx, action(kind+"-imported"), string(in.Link), fmt.Sprintf("%d created, %d updated, %d unchanged", report.Created, report.Updated, report.Unchanged))
			}
			return replyWith(importReport{in.Link, in.DryRun, len(rows), report}, err)
		})
}

func fileProblem(err error) error {
	p := problem.New(http.StatusUnprocessableEntity, problem.InvalidFile, "%v", err)
	if row, ok := errors.AsType[*imports.RowError](err); ok {
		p.Reason, p.Line, p.Column, p.Value = problem.InvalidRow, row.Line, row.Column, fmt.Sprintf("%.200s", row.Value)
	}
	return p
}
