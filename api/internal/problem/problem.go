// Package problem is the one form of the API's errors: RFC 9457 with a stable reason.
package problem

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

const contentType = "application/problem+json"

// The reasons that only the API gives.
const (
	Unauthenticated  mcptt.Reason = "unauthenticated"
	Forbidden        mcptt.Reason = "forbidden"
	OutsideLinks     mcptt.Reason = "outside-token-links"
	NotFound         mcptt.Reason = "not-found"
	MethodNotAllowed mcptt.Reason = "method-not-allowed"
	Malformed        mcptt.Reason = "malformed-request"
	Timeout          mcptt.Reason = "request-timeout"
	TooLarge         mcptt.Reason = "body-too-large"
	TooManyRequests  mcptt.Reason = "too-many-requests"
	PatchStands      mcptt.Reason = "patch-stands-at-console"
	InvalidFile      mcptt.Reason = "invalid-file"
	InvalidRow       mcptt.Reason = "invalid-row"
	UpgradeRequired  mcptt.Reason = "websocket-required"
	ShuttingDown     mcptt.Reason = "shutting-down"
	Internal         mcptt.Reason = "internal-error"
)

// Problem is an error and the body of its response.
type Problem struct {
	Status int          `json:"status"`
	Title  string       `json:"title"`
	Reason mcptt.Reason `json:"reason" doc:"Stable, for programs."`
	Detail string       `json:"detail" doc:"For people. Its wording may change."`

	Line   int    `json:"line,omitempty" doc:"The line of an imported file that is at fault."`
	Column string `json:"column,omitempty"`
	Value  string `json:"value,omitempty"`
}

// New returns a problem whose detail is formatted as by [fmt.Sprintf].
func New(status int, reason mcptt.Reason, format string, args ...any) *Problem {
	return &Problem{Status: status, Title: http.StatusText(status), Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

// Invalid is the problem of a request that can be read but makes no sense.
func Invalid(format string, args ...any) *Problem {
	return New(http.StatusUnprocessableEntity, mcptt.InvalidRequest, format, args...)
}

func (p *Problem) Error() string { return p.Detail }

// GetStatus implements [huma.StatusError].
func (p *Problem) GetStatus() int { return p.Status }

// ContentType implements [huma.ContentTypeFilter].
func (*Problem) ContentType(string) string { return contentType }

// Write sends the problem from outside a huma handler.
func (p *Problem) Write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // it fails only when the client has gone
}

var humaReasons = map[int]mcptt.Reason{
	http.StatusBadRequest:            Malformed,
	http.StatusRequestTimeout:        Timeout,
	http.StatusRequestEntityTooLarge: TooLarge,
	http.StatusUnprocessableEntity:   mcptt.InvalidRequest,
}

const maxFaults = 10

// FromHuma is the [huma.Transformer] that turns huma's own errors into
// problems. It leaves out the values that they quote, which may be passwords.
func FromHuma(_ huma.Context, _ string, body any) (any, error) {
	model, ok := body.(*huma.ErrorModel)
	if !ok {
		return body, nil
	}
	reason, ok := humaReasons[model.Status]
	if !ok {
		reason = Internal
	}
	var faults []string
	for _, e := range model.Errors[:min(len(model.Errors), maxFaults)] {
		if e != nil {
			faults = append(faults, strings.TrimPrefix(fmt.Sprintf("%.100s: %.300s", e.Location, e.Message), ": "))
		}
	}
	if len(faults) == 0 {
		faults = []string{model.Detail}
	}
	return New(model.Status, reason, "%s", strings.Join(faults, "; ")), nil
}
