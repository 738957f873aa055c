package xcap

import (
	"bytes"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// ServeHTTP serves whole documents, for reading only.
func (l *Library) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "private, no-cache")
	selector, known := Parse(r.URL.EscapedPath())
	var reader mc.UserID
	if selector.AUID != InitialConfig {
		var err error
		if reader, err = l.bearer(r); err != nil {
			http.Error(w, "access token: "+err.Error(), http.StatusForbidden) // TS 24.482 A.2.3
			return
		}
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "documents are changed through the REST API", http.StatusMethodNotAllowed)
		return
	}
	if !known {
		http.Error(w, "there is no such document", http.StatusNotFound)
		return
	}
	switch document, err := l.Get(r.Context(), reader, selector); {
	case errors.Is(err, ErrForbidden):
		http.Error(w, err.Error(), http.StatusForbidden)
	case err != nil:
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	default:
		w.Header().Set("ETag", `"`+document.ETag+`"`)
		// With or without quotes, since xcap-diff gives the tag without.
		if strings.Contains(r.Header.Get("If-None-Match"), document.ETag) {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		w.Header().Set("Content-Type", mediaTypes[selector.AUID])
		w.Header().Set("X-Content-Type-Options", "nosniff")
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(document.Bytes()))
	}
}

func (l *Library) bearer(r *http.Request) (mc.UserID, error) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	switch {
	case !strings.EqualFold(scheme, "Bearer"):
		return "", errors.New("the request has none")
	case l.VerifyToken == nil:
		return "", errors.New("this server takes none")
	default:
		return l.VerifyToken(r.Context(), strings.TrimSpace(token))
	}
}
