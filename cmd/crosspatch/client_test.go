package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestClientFindsItsCredentials(t *testing.T) {
	file := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(file, []byte("from file \r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		flags                  clientFlags
		passwordEnv, tokenEnv  string
		password, token, cause string
	}{
		{flags: clientFlags{passwordFile: file}, passwordEnv: "p", password: "from file "},
		{flags: clientFlags{tokenFile: file}, passwordEnv: "p", token: "from file "},
		{passwordEnv: "p", tokenEnv: "t", password: "p"},
		{tokenEnv: "t", token: "t"},
		{cause: "no password or token"},
		{flags: clientFlags{passwordFile: file + "-not"}, cause: "secret-not"},
		{flags: clientFlags{ca: file}, passwordEnv: "p", password: "p", cause: "no PEM certificate"},
	} {
		t.Setenv(passwordVariable, c.passwordEnv)
		t.Setenv(accessTokenVariable, c.tokenEnv)
		f := c.flags
		f.Client.User = "alice@county.example.org"
		err := f.complete()
		if (err == nil) != (c.cause == "") || err != nil && !strings.Contains(err.Error(), c.cause) || f.Client.Password != c.password || f.Client.Token != c.token {
			t.Errorf("password %q, token %q, %v; want %q, %q, %q", f.Client.Password, f.Client.Token, err, c.password, c.token, c.cause)
		}
	}
}
