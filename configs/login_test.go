package configs

import (
	"fmt"
	"strings"
	"testing"
)

func TestLoginProblemsNameTheKey(t *testing.T) {
	for login, want := range map[string]string{
		"{listen: 127.0.0.1:8443}":                                 "login: it needs built_in",
		"{built_in: true, listen: 0.0.0.0:8443}":                   "login.url: it is required",
		"{built_in: true, listen: 127.0.0.1:8080}":                 "login.listen: port 8080 is already used",
		"{built_in: true, listen: 192.0.2.1:8443}":                 "login: without TLS",
		"{built_in: true, tls: {cert: c, key: k}}":                 "login.tls: it needs login.listen",
		"{built_in: true, url: ptt.example.org}":                   "login.url: it is not http",
		"{built_in: true, audience: mcptt}":                        "login.issuer: it is required",
		"{built_in: true, clients: [{id: a}]}":                     "login.clients[0].redirect_uris: it is required",
		"{built_in: true, clients: [{id: a, redirect_uris: [b]}]}": "login.clients[0].redirect_uris[0]",
		"{issuer: http://id.example.org}":                          "login.issuer: it must be an https URL",
		"{issuer: https://id.example.org, token_lifetime: 1h}":     "login.built_in: it must be true",
	} {
		c, err := Parse([]byte("domain: county.example.org\nlogin: " + login))
		if err == nil {
			err = c.Warnings()
		}
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %q, want %q", login, err, want)
		}
	}
}
