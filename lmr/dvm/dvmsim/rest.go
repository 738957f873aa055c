package dvmsim

import (
	"crypto/rand"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
)

const maxRequest = 4096

func (n *Network) restServer() *http.Server {
	mux := http.NewServeMux()
	mux.Handle("PUT "+fne.AuthPath, n.restHandler(n.authorise))
	mux.Handle("GET "+fne.ReportPath, n.restHandler(n.report))
	return &http.Server{Handler: mux, ReadTimeout: 10 * time.Second}
}

// restHandler runs answer under the lock.
func (n *Network) restHandler(answer func(ip, token string, body []byte) fne.Reply) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		// A body that is cut short fails as any wrong one does.
		body, _ := io.ReadAll(io.LimitReader(r.Body, maxRequest))
		ip, _, _ := net.SplitHostPort(r.RemoteAddr)
		reply := fne.Reply{Status: http.StatusServiceUnavailable}
		n.mu.Lock()
		if !n.path.silent {
			reply = answer(ip, r.Header.Get(fne.TokenHeader), body)
		}
		n.mu.Unlock()
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(reply.Status)
		_ = json.NewEncoder(w).Encode(reply) // the client has gone
	}
}

// authorise voids the last token of the same IP address.
func (n *Network) authorise(ip, _ string, body []byte) fne.Reply {
	var request fne.AuthRequest
	if json.Unmarshal(body, &request) != nil || request != fne.NewAuthRequest(n.cfg.Password) {
		return fne.Reply{Status: http.StatusUnauthorized}
	}
	n.tokens[ip] = rand.Text()
	return fne.Reply{Status: http.StatusOK, Token: n.tokens[ip]}
}

func (n *Network) report(ip, token string, _ []byte) fne.Reply {
	if token == "" || token != n.tokens[ip] {
		delete(n.tokens, ip) // a stale token voids the good one
		return fne.Reply{Status: http.StatusUnauthorized}
	}
	site := fne.PeerAffiliations{Peer: siteID, Affiliations: []fne.Affiliation{}}
	for unit, tg := range n.radios {
		site.Affiliations = append(site.Affiliations, fne.Affiliation{Unit: unit, Talkgroup: tg})
	}
	reply := fne.Reply{Status: http.StatusOK, Affiliations: []fne.PeerAffiliations{site}}
	for _, p := range n.peers {
		announced := fne.PeerAffiliations{Peer: p.id, Affiliations: []fne.Affiliation{}}
		for _, a := range p.affiliations {
			announced.Affiliations = append(announced.Affiliations, fne.Affiliation(a))
		}
		reply.Affiliations = append(reply.Affiliations, announced)
	}
	return reply
}
