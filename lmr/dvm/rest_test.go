package dvm

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
)

func TestRESTLogsInAgainWhenItsTokenIsVoided(t *testing.T) {
	var token, logins atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		switch request := r.Method + " " + r.URL.Path + " " + string(body); {
		case request == `PUT /auth {"auth":"ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"}`: // FIPS 180's "abc"
			logins.Add(1)
			fmt.Fprintf(w, `{"status":200,"token":"%d"}`, token.Add(1))
		case request == "GET /report-affiliations " && r.Header.Get("X-DVM-Auth-Token") == fmt.Sprint(token.Load()):
			fmt.Fprint(w, `{"affiliations":[{"peerId":7,"affiliations":[{"srcId":1001,"dstId":101}]}],"status":200}`)
		default:
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	defer server.Close()

	client := newRESTClient(Config{RESTURL: server.URL + "/", RESTPassword: "abc"})
	for i, want := range []int32{1, 1, 2} {
		if i == 2 {
			token.Add(1)
		}
		peers, err := client.affiliations(t.Context())
		wantError(t, "poll", err, nil)
		equal(t, "report", peers, []fne.PeerAffiliations{{Peer: 7, Affiliations: []fne.Affiliation{{Unit: 1001, Talkgroup: 101}}}})
		equal(t, "logins", logins.Load(), want)
	}
}

func TestRESTFaultsAreNoEmptyTable(t *testing.T) {
	for reply, cause := range map[string]string{
		`{"status":401}`:             "login failed: not authorised",
		`{"status":500}`:             "status 500",
		`{"status":200}`:             "no token",
		`{"status":200,"token":"1"}`: "no list of affiliations",
		`<html>`:                     "invalid character",
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, reply) }))
		if _, err := newRESTClient(Config{RESTURL: server.URL}).affiliations(t.Context()); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
		server.Close()
	}
}
