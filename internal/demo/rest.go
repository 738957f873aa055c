package demo

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// restClient uses the API as any outside program would.
type restClient struct {
	url, token string
	transport  http.Transport // which, unlike the default, knows no proxy
}

// problem is an error answer.
type problem struct {
	Status int          `json:"status"`
	Reason mcptt.Reason `json:"reason"`
	Detail string       `json:"detail"`
}

func (p *problem) Error() string { return fmt.Sprintf("%d %s: %s", p.Status, p.Reason, p.Detail) }

func (r *restClient) do(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, r.url+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+r.token)
	req.Header.Set("Content-Type", "application/json")
	res, err := r.transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	answer, err := io.ReadAll(res.Body)
	if err == nil && res.StatusCode >= http.StatusBadRequest {
		p := &problem{Status: res.StatusCode}
		_ = json.Unmarshal(answer, p) // the status alone will do
		return nil, p
	}
	return answer, err
}

func (r *restClient) regroup(ctx context.Context, regroup string, groups ...string) error {
	body, err := json.Marshal(struct {
		ID            string   `json:"id"`
		Preconfigured string   `json:"preconfigured_group"`
		Groups        []string `json:"groups"`
	}{regroup, id("incident"), groups})
	if err == nil {
		_, err = r.do(ctx, http.MethodPost, "/v1/regroups", body)
	}
	return err
}

func list[Item any](ctx context.Context, r *restClient, path string) ([]Item, error) {
	var page struct {
		Items []Item `json:"items"`
	}
	answer, err := r.do(ctx, http.MethodGet, path, nil)
	if err == nil {
		err = json.Unmarshal(answer, &page)
	}
	return page.Items, err
}

// wantRegroups checks that exactly these regroups stand.
func (r *restClient) wantRegroups(ctx context.Context, want ...string) error {
	regroups, err := list[struct{ ID string }](ctx, r, "/v1/regroups")
	var got []string
	for _, regroup := range regroups {
		got = append(got, regroup.ID)
	}
	if err == nil && !slices.Equal(got, want) {
		return fmt.Errorf("the regroups are %q, and should be %q", got, want)
	}
	return err
}

func (r *restClient) awaitLinks(ctx context.Context) error {
	type link struct {
		Name, Detail string
		State        lmr.State
	}
	for {
		links, err := list[link](ctx, r, "/v1/links")
		down := slices.IndexFunc(links, func(l link) bool { return l.State != lmr.Up })
		if err != nil || down < 0 {
			return err
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("link %s did not come up: %s", links[down].Name, links[down].Detail)
		}
	}
}
