package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

const downloadTimeout = 10 * time.Minute

// downloadBackup asks the server on this machine, with the configuration's own admin token.
func downloadBackup(ctx context.Context, api configs.API, w io.Writer) error {
	admin := slices.IndexFunc(api.Tokens, func(t configs.Token) bool { return t.Role == configs.Admin })
	if admin < 0 {
		return errors.New("api.tokens has no token with the role admin")
	}
	client, root, err := localAPI(api)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, root+"/v1/backup", nil)
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+string(api.Tokens[admin].Token))
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("GET %s: %s", request.URL, response.Status)
	}
	_, err = io.Copy(w, response.Body)
	return err
}

func localAPI(api configs.API) (client *http.Client, root string, err error) {
	host, port, err := net.SplitHostPort(api.Listen)
	if err != nil || port == "0" {
		return nil, "", errors.New("api.listen has no fixed port")
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	transport := &http.Transport{DisableKeepAlives: true}
	client, root = &http.Client{Transport: transport, Timeout: downloadTimeout}, "://"+net.JoinHostPort(host, port)
	if api.TLS.Cert == "" {
		return client, "http" + root, nil
	}
	own, err := tls.LoadX509KeyPair(string(api.TLS.Cert), string(api.TLS.Key))
	// The certificate need not name the address that we dial, so it is pinned instead.
	transport.TLSClientConfig = &tls.Config{
		Certificates: []tls.Certificate{own}, InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if !bytes.Equal(state.PeerCertificates[0].Raw, own.Certificate[0]) {
				return errors.New("the server's certificate is not api.tls.cert; if that was renewed, reload the server")
			}
			return nil
		},
	}
	return client, "https" + root, err
}
