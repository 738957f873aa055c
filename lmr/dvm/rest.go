package dvm

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
)

const (
	restTimeout  = 10 * time.Second
	maxRESTReply = 16 << 20
)

var errUnauthorised = errors.New("not authorised")

// report is the outcome of one poll.
type report struct {
	asked time.Time
	peers []fne.PeerAffiliations
	err   error
}

// restClient reads the FNE's affiliation report.
type restClient struct {
	cfg   Config
	http  http.Client
	token string
}

func newRESTClient(cfg Config) *restClient {
	return &restClient{cfg: cfg, http: http.Client{
		Timeout:   restTimeout,
		Transport: &http.Transport{DisableKeepAlives: true},
		// The token controls the whole FNE, so it follows no redirect.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

func (c *restClient) poll(ctx context.Context, reports chan<- report) {
	ticker := time.NewTicker(c.cfg.RESTInterval)
	defer ticker.Stop()
	for {
		r := report{asked: time.Now()}
		if r.peers, r.err = c.affiliations(ctx); ctx.Err() != nil {
			return
		}
		select {
		case reports <- r:
		case <-ctx.Done():
			return
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// affiliations logs in again when it must: the FNE keeps one token for each
// client IP, so another program on this host can void ours.
func (c *restClient) affiliations(ctx context.Context) ([]fne.PeerAffiliations, error) {
	if c.token != "" {
		if peers, err := c.report(ctx); !errors.Is(err, errUnauthorised) {
			return peers, err
		}
		c.token = "" // presented again, it would void the next one too
	}
	body, err := json.Marshal(fne.NewAuthRequest(c.cfg.RESTPassword))
	if err != nil {
		return nil, err
	}
	reply, err := c.do(ctx, http.MethodPut, fne.AuthPath, body)
	if err != nil {
		return nil, fmt.Errorf("the REST login failed: %w", err)
	}
	if c.token = reply.Token; c.token == "" {
		return nil, errors.New("the REST login gave no token")
	}
	return c.report(ctx)
}

func (c *restClient) report(ctx context.Context) ([]fne.PeerAffiliations, error) {
	reply, err := c.do(ctx, http.MethodGet, fne.ReportPath, nil)
	if err == nil && reply.Affiliations == nil {
		err = errors.New("the reply has no list of affiliations")
	}
	return reply.Affiliations, err
}

func (c *restClient) do(ctx context.Context, method, path string, body []byte) (reply fne.Reply, err error) {
	req, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(c.cfg.RESTURL, "/")+path, bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	req.Header.Set("Content-Type", "application/json")
	if c.token != "" {
		req.Header[fne.TokenHeader] = []string{c.token} // spelt as the FNE spells it
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return reply, err
	}
	defer resp.Body.Close()

	status := resp.StatusCode
	if status == http.StatusOK {
		if err := json.NewDecoder(io.LimitReader(resp.Body, maxRESTReply)).Decode(&reply); err != nil {
			return reply, fmt.Errorf("%s %s: %w", method, path, err)
		}
		status = cmp.Or(reply.Status, status)
	}
	switch status {
	case http.StatusOK:
		return reply, nil
	case http.StatusUnauthorized:
		return reply, errUnauthorised
	default:
		return reply, fmt.Errorf("%s %s: status %d", method, path, status)
	}
}
