package front

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/xcap"
)

// documentsGap gathers a run of changes to the directory into few notifications.
const documentsGap = 200 * time.Millisecond

// Documents begins to serve documents, and subscriptions to their changes.
func (f *Front) Documents(root string, login func(context.Context) (authorization, token string, err error)) http.Handler {
	psi := f.psis[core.Participating]
	library := &xcap.Library{Config: xcap.Config{
		Directory: f.core, Domain: f.core.Domain, PSI: psi.String(), Root: root, Login: login, VerifyToken: f.config.VerifyToken,
	}}
	f.documents.Store(library)
	return library
}

// seeDocuments runs under the core's lock.
func (f *Front) seeDocuments(e core.Event) {
	switch library := f.documents.Load(); {
	case library == nil:
	case library.See(e):
		f.subs.touchAll(body.EventXCAPDiff)
	case e.Kind == core.Deregistered:
		f.subs.touch(topic{body.EventXCAPDiff, string(e.User)})
	}
}

// touchAll says that every topic of a kind may have changed.
func (s *subscriptions) touchAll(kind string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for t, all := range s.topics {
		if t.kind == kind {
			for _, sub := range all.byOwner {
				s.wake(sub)
			}
		}
	}
}

// subscribeToDocuments is §6.3.13 of TS 24.484 and of TS 24.481 (RFC 5875).
func (f *Front) subscribeToDocuments(r *request) error {
	library := f.documents.Load()
	if library == nil {
		return r.Reply(statusBadEvent, sip.NewHeader("Allow-Events", body.EventPresence+", "+body.EventConference))
	}
	registered, err := f.identifyReader(r)
	if err != nil {
		return err
	}
	w := &documentWatch{front: f, library: library, reader: r.binding.User}
	if err := w.choose(r); err != nil {
		return err
	}
	// A client subscribes once for its configuration and once for its groups.
	sub := &subscription{topic: topic{body.EventXCAPDiff, string(w.reader)}, owner: w.usages(), gap: documentsGap, renew: w.renew}
	if registered {
		sub.view = f.whileBound(r.binding.ClientKey, w.view)
	} else {
		sub.view = f.whileValid(r.info.AccessToken, w.view)
	}
	return f.subs.accept(r, sub)
}

// identifyReader takes a token in place of a registration, but never one that contradicts it.
func (f *Front) identifyReader(r *request) (registered bool, err error) {
	if r.info.AccessToken == "" {
		if err = f.identify(r); err == nil && r.partner != nil {
			err = mc.Refuse(mc.NotAuthorised, "documents are for this system's own users")
		}
		return true, err
	}
	user, err := f.verifyToken(r, r.info.AccessToken)
	if err != nil {
		return false, err
	}
	r.binding, registered = f.boundSender(r)
	if from := mc.UserID(address(r.From().Address)); registered && r.binding.User != user || from != user && f.isUser(from) {
		return false, mc.Refuse(mc.AuthorisationFailed, "the token is that of another user")
	}
	if !f.isUser(user) {
		return false, mc.Refuse(mc.AuthorisationFailed, "there is no user %s", user)
	}
	r.binding.User = user
	return registered, nil
}

// whileValid ends a subscription when the token that it rests on is no longer good.
func (f *Front) whileValid(token string, v view) view {
	return func(pid string) ([]body.Part, error) {
		if _, err := f.config.VerifyToken(f.ctx, token); err != nil {
			return nil, err
		}
		return v(pid)
	}
}

// documentWatch is the documents of one subscription.
type documentWatch struct {
	front   *Front
	library *xcap.Library
	reader  mc.UserID

	mu        sync.Mutex
	selectors map[string]xcap.Selector // by the path as it was subscribed to
	told      map[string]string        // ETags by path; nil when the whole state is due
}

// choose takes the list of documents. Paths that name none are passed over (RFC 5875 §4.1).
func (w *documentWatch) choose(r *request) error {
	paths, err := body.ParseResourcePaths(r.parts.Get(body.TypeResourceList))
	if err != nil {
		return err
	}
	w.selectors = map[string]xcap.Selector{}
	for _, path := range paths {
		if selector, ok := xcap.Parse(path); ok {
			w.selectors[path] = selector
		}
	}
	return nil
}

func (w *documentWatch) usages() string {
	usages := map[xcap.AUID]bool{}
	for _, selector := range w.selectors {
		usages[selector.AUID] = true
	}
	return fmt.Sprint(usages) // in order
}

// renew takes a SUBSCRIBE within the dialog, which may bring a new list.
func (w *documentWatch) renew(r *request) error {
	err := r.read()
	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil && r.parts.Has(body.TypeResourceList) {
		err = w.choose(r)
	}
	if err == nil {
		w.told = nil
	}
	return err
}

// view names the documents whose ETag has changed. One that the reader may not see is one that does not exist.
func (w *documentWatch) view(string) ([]body.Part, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	whole := w.told == nil
	if whole {
		w.told = map[string]string{}
	}
	diff := body.XCAPDiff{Root: w.library.Root + "/"}
	for _, path := range slices.Sorted(maps.Keys(w.selectors)) {
		document, err := w.library.Get(w.front.ctx, w.reader, w.selectors[path])
		if document.ETag != w.told[path] && !errors.Is(err, xcap.ErrUnavailable) {
			diff.Documents = append(diff.Documents, body.DocumentChange{Path: path, PreviousETag: w.told[path], NewETag: document.ETag})
			w.told[path] = document.ETag
		}
	}
	if !whole && len(diff.Documents) == 0 {
		return nil, nil
	}
	return []body.Part{diff.Part()}, nil
}
