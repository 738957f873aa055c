package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

const (
	tokenVariable = "CROSSPATCH_TOKEN"
	// answerTimeout is for all but an import. A regroup may wait for two partners in turn.
	answerTimeout = time.Minute
)

// apiCommand makes cmd one that talks to a running server.
func apiCommand(cmd *cobra.Command, run func(ctx context.Context, c *apiClient, args []string) error) *cobra.Command {
	var f apiFlags
	configFlag(cmd, &f.config)
	flags := cmd.Flags()
	flags.StringVar(&f.url, "url", "", "the server's `URL`, in place of the configuration's api.listen")
	flags.StringVar(&f.token, "token", "", "the API `TOKEN`; other users can see it, so prefer --token-file or $"+tokenVariable)
	flags.StringVar(&f.tokenFile, "token-file", "", "a `FILE` that holds the API token")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	cmd.MarkFlagsMutuallyExclusive("token", "token-file")
	cmd.MarkFlagsMutuallyExclusive("config", "url")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := f.client()
		if err != nil {
			return err
		}
		c.out, c.notes = cmd.OutOrStdout(), cmd.ErrOrStderr()
		return run(cmd.Context(), c, args)
	}
	return cmd
}

type apiFlags struct {
	config, url, token, tokenFile string
	json                          bool
}

type apiClient struct {
	http        *http.Client
	root, token string

	json       bool
	out, notes io.Writer
}

func (f apiFlags) client() (*apiClient, error) {
	c := &apiClient{token: cmp.Or(f.token, os.Getenv(tokenVariable)), json: f.json}
	if f.tokenFile != "" {
		token, err := readSecret(f.tokenFile)
		if err != nil {
			return nil, fmt.Errorf("reading the token: %w", err)
		}
		if c.token = strings.TrimSpace(token); c.token == "" {
			return nil, fmt.Errorf("%s holds no token", f.tokenFile)
		}
	}
	if f.url != "" {
		if u, err := url.Parse(f.url); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
			return nil, errors.New("--url is not http://HOST:PORT or https://HOST:PORT")
		}
		if c.token == "" {
			return nil, errors.New("--url needs a token, from --token-file, $" + tokenVariable + " or --token")
		}
		c.root, c.http = strings.TrimRight(f.url, "/"), &http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}}
		return c, nil
	}
	config, err := configs.Load(f.config)
	if err != nil {
		return nil, fmt.Errorf("%w\nname the server with --config, or with --url and a token", err)
	}
	if c.token = cmp.Or(c.token, firstToken(config.API.Tokens, configs.Admin, configs.Console, configs.Viewer)); c.token == "" {
		return nil, fmt.Errorf("%s has no api.tokens", f.config)
	}
	c.http, c.root, err = localAPI(config.API)
	return c, err
}

// firstToken returns a token of the first of the roles that has one, or "".
func firstToken(tokens []configs.Token, roles ...configs.Role) string {
	for _, role := range roles {
		if i := slices.IndexFunc(tokens, func(t configs.Token) bool { return t.Role == role }); i >= 0 {
			return string(tokens[i].Token)
		}
	}
	return ""
}

// send returns the body of a successful response. With --json, it prints a problem before it fails with it.
func (c *apiClient) send(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.root+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	response, err := c.http.Do(request)
	if err != nil {
		return nil, fmt.Errorf("the server does not answer: %w", err)
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response.Body, nil
	}
	defer response.Body.Close()
	var problem answer[struct{ Reason, Detail string }]
	if json.NewDecoder(response.Body).Decode(&problem) != nil || problem.value.Reason == "" {
		return nil, fmt.Errorf("%s %s: %s", method, request.URL.Redacted(), response.Status)
	}
	err = fmt.Errorf("%s: %s", printable(problem.value.Reason), printable(problem.value.Detail))
	if c.json {
		err = errors.Join(err, c.printJSON(problem))
	}
	return nil, err
}

// answer is the fields of a JSON value that a table needs. It encodes as the whole value, for --json.
type answer[T any] struct {
	value T
	whole json.RawMessage
}

func (a *answer[T]) UnmarshalJSON(data []byte) error {
	a.whole = bytes.Clone(data)
	return json.Unmarshal(data, &a.value)
}

func (a answer[T]) MarshalJSON() ([]byte, error) { return a.whole, nil }

func ask[T any](ctx context.Context, c *apiClient, method, path string, body []byte) (a answer[T], err error) {
	response, err := c.send(ctx, method, path, body)
	if err != nil {
		return a, err
	}
	defer response.Close()
	if err := json.NewDecoder(response).Decode(&a); err != nil {
		return a, fmt.Errorf("reading the answer to %s %s: %w", method, path, err)
	}
	return a, nil
}

// askList reads every page of a list.
func askList[T any](ctx context.Context, c *apiClient, path string) ([]answer[T], error) {
	all := []answer[T]{}
	for cursor := ""; ; {
		page, err := ask[struct {
			Items []answer[T]
			Next  string `json:"next_cursor"`
		}](ctx, c, http.MethodGet, path+"?cursor="+url.QueryEscape(cursor), nil)
		if all, cursor = append(all, page.value.Items...), page.value.Next; err != nil || cursor == "" {
			return all, err
		}
	}
}

type apiServer struct{ Domain, Version string }

func (c *apiClient) server(ctx context.Context) (apiServer, error) {
	who, err := ask[apiServer](ctx, c, http.MethodGet, "/v1/whoami", nil)
	return who.value, err
}
