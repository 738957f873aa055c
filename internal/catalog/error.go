package catalog

import (
	"fmt"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

// Reason says why a change was refused. The REST API shows it as it is.
type Reason string

// The reasons.
const (
	NotFound           Reason = "not-found"
	AlreadyExists      Reason = "already-exists"
	ReadOnly           Reason = "read-only"
	Invalid            Reason = "invalid"
	InUse              Reason = "in-use"
	PreconditionFailed Reason = "precondition-failed"
	StoreUnavailable   Reason = "store-unavailable"
)

// Error is what every refused request returns. Nothing has then changed.
type Error struct {
	Reason Reason
	Detail string
	// Problems are the faults of an [Invalid] entry by key, and for an import by line.
	Problems configs.Problems
}

func (e *Error) Error() string { return e.Detail }

func refuse(reason Reason, format string, args ...any) error {
	return &Error{Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

func invalid(problems configs.Problems) error {
	return &Error{Reason: Invalid, Detail: strings.ReplaceAll(problems.Error(), "\n", "; "), Problems: problems}
}
