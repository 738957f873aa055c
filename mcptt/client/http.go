package client

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
)

// maxResponse leaves room for the document of a very large group.
const maxResponse = 16 << 20

// response is an HTTP response, read whole.
type response struct {
	code   int
	status string
	url    *url.URL // after redirects
	header http.Header
	data   []byte
}

// fetch sends a GET or, with a form, a POST.
func fetch(ctx context.Context, via *http.Client, target string, header http.Header, form url.Values) (response, error) {
	method := http.MethodGet
	if form != nil {
		method = http.MethodPost
	}
	req, err := http.NewRequestWithContext(ctx, method, target, strings.NewReader(form.Encode()))
	if err != nil {
		return response{}, err
	}
	if maps.Copy(req.Header, header); form != nil {
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	res, err := via.Do(req)
	if err != nil {
		return response{}, err
	}
	defer res.Body.Close()
	data, err := io.ReadAll(io.LimitReader(res.Body, maxResponse+1))
	if len(data) > maxResponse {
		err = fmt.Errorf("the answer from %s is over %d octets", req.Host, maxResponse)
	}
	return response{code: res.StatusCode, status: res.Status, url: res.Request.URL, header: res.Header, data: data}, err
}

func (r response) refusal() *Refusal {
	return &Refusal{Status: r.code, Reason: http.StatusText(r.code), Warning: Warning{Text: fmt.Sprintf("%.300s", strings.TrimSpace(string(r.data)))}}
}
