package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/crosspatch-iwf/crosspatch/api/internal/problem"
	"github.com/crosspatch-iwf/crosspatch/internal/catalog"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// statuses holds the reasons for a refusal that are not a 409.
var statuses = map[mcptt.Reason]int{
	mcptt.InvalidRequest:                     http.StatusUnprocessableEntity,
	mcptt.StoreUnavailable:                   http.StatusServiceUnavailable,
	problem.ShuttingDown:                     http.StatusServiceUnavailable,
	mcptt.UnknownRegroup:                     http.StatusNotFound,
	mcptt.NoSuchCall:                         http.StatusNotFound,
	problem.NotFound:                         http.StatusNotFound,
	mcptt.Reason(catalog.PreconditionFailed): http.StatusPreconditionFailed,
}

func refuse(reason mcptt.Reason, format string, args ...any) *problem.Problem {
	return problem.New(cmp.Or(statuses[reason], http.StatusConflict), reason, format, args...)
}

// problemOf says how an error is answered.
func (a *API) problemOf(err error) *problem.Problem {
	if p, ok := errors.AsType[*problem.Problem](err); ok {
		return p
	}
	if r, ok := errors.AsType[*mcptt.Refusal](err); ok {
		return refuse(r.Reason, "%s", cmp.Or(r.Detail, string(r.Reason)))
	}
	if e, ok := errors.AsType[*catalog.Error](err); ok {
		if e.Reason == catalog.Invalid {
			return problem.Invalid("%s", e.Detail)
		}
		return refuse(mcptt.Reason(e.Reason), "%s", e.Detail)
	}
	switch {
	case errors.Is(err, store.ErrCommit):
		return refuse(mcptt.StoreUnavailable, "%v", err)
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return problem.New(http.StatusRequestTimeout, problem.Timeout, "the request was given up")
	}
	a.log.Error().Err(err).Msg("a request failed")
	return problem.New(http.StatusInternalServerError, problem.Internal, "the request failed; the log says more")
}

// parseID reads the ID under a key of a request, if there is one.
func parseID[ID mcptt.UserID | mcptt.GroupID](key string, text ID) (ID, error) {
	if text == "" {
		return "", nil
	}
	id, err := mcptt.ParseID[ID](string(text))
	if err != nil {
		return "", problem.Invalid("%s: %v", key, err)
	}
	return id, nil
}

func parseIDs[ID mcptt.UserID | mcptt.GroupID](key string, texts []ID) (ids []ID, err error) {
	for _, text := range texts {
		id, err := mcptt.ParseID[ID](string(text))
		if err != nil {
			return nil, problem.Invalid("%s: %v", key, err)
		}
		ids = append(ids, id)
	}
	return ids, nil
}

// spelt returns an ID to look for. One that is malformed is left as it is, and so finds nothing.
func spelt[ID mcptt.UserID | mcptt.GroupID](text string) ID {
	id, _ := mcptt.ParseID[ID](text)
	return cmp.Or(id, ID(text))
}
