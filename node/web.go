package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	stdlog "log"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

// There is no limit on a whole response, since an event stream never ends.
const (
	headerTimeout  = 10 * time.Second // it also bounds the TLS handshake
	requestTimeout = 5 * time.Minute  // for the largest import on a slow line
	idleTimeout    = 2 * time.Minute
	stallTimeout   = 30 * time.Second
	closeTimeout   = 2 * time.Second
	maxHeaderBytes = 32 << 10
)

// web is the HTTP server, which a standby runs too.
type web struct {
	listener net.Listener
	server   *http.Server
	url      string
	route    func(*service) http.Handler
	tls      atomic.Pointer[tls.Config]
	served   sync.WaitGroup
}

func listen(s *setup, key, hostPort string, secure bool, log zerolog.Logger) (*web, error) {
	listener, err := net.Listen("tcp", hostPort)
	if err != nil {
		return nil, s.cannotListen(key, err)
	}
	conns := newConnections()
	w := &web{listener: impatientListener{listener, stallTimeout}, url: "http://", server: &http.Server{
		ReadHeaderTimeout: headerTimeout, ReadTimeout: requestTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
		ConnState: conns.track, ConnContext: conns.Context, ErrorLog: stdlog.New(httpLog{log}, "", 0),
	}}
	w.route = func(s *service) http.Handler { return s.handler }
	if secure {
		w.url = "https://"
		w.listener = tls.NewListener(w.listener, &tls.Config{
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return w.tls.Load(), nil },
		})
	}
	address := *listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	w.url += address.String()
	return w, nil
}

func (w *web) serve(active *atomic.Pointer[service], fail func(error)) {
	w.server.Handler = http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		if s := active.Load(); s != nil {
			w.route(s).ServeHTTP(rw, r)
		} else {
			standBy(rw, r)
		}
	})
	w.served.Go(func() {
		if err := w.server.Serve(w.listener); !errors.Is(err, http.ErrServerClosed) {
			fail(fmt.Errorf("serving HTTP: %w", err))
		}
	})
}

func (w *web) close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if w.server.Shutdown(ctx) != nil {
		w.server.Close()
	}
	w.served.Wait()
}

func standBy(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/healthz" {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"status":"standby"}`+"\n")
		return
	}
	w.Header().Set("Content-Type", "application/problem+json")
	w.Header().Set("Retry-After", "1")
	w.WriteHeader(http.StatusServiceUnavailable)
	_, _ = io.WriteString(w, `{"status":503,"title":"Service Unavailable","reason":"standby","detail":"this node is not the active one"}`+"\n")
}

// httpLog takes the HTTP server's own complaints. Any stranger can cause a failed handshake.
type httpLog struct{ log zerolog.Logger }

func (h httpLog) Write(line []byte) (int, error) {
	text, level := strings.TrimSpace(string(line)), zerolog.WarnLevel
	if strings.Contains(text, "TLS handshake error") {
		level = zerolog.DebugLevel
	}
	h.log.WithLevel(level).Str("part", "http").Msg(text)
	return len(line), nil
}
