package bsi

import (
	"sync/atomic"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/bsi/internal/media"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

// wire is the [analog.Wire] to whichever call stands. The box keys by our
// packets or their sound, so to unkey is to stop sending.
type wire struct {
	session atomic.Pointer[media.Session]
}

func (w *wire) Key(lmr.Transmission) {
	if s := w.session.Load(); s != nil {
		s.StartSpurt()
	}
}

func (w *wire) Send(f *analog.Frame) {
	if s := w.session.Load(); s != nil {
		s.Send(f)
	}
}

func (w *wire) Unkey() {}
