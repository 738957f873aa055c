package main

import (
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

// localTimeout allows for the largest backup or import.
const localTimeout = 10 * time.Minute

// localAPI returns the way to the server that a configuration runs on this machine.
func localAPI(api configs.API) (client *http.Client, root string, err error) {
	host, port, err := net.SplitHostPort(api.Listen)
	if err != nil || port == "0" {
		return nil, "", errors.New("api.listen has no fixed port")
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	transport := &http.Transport{DisableKeepAlives: true}
	client, root = &http.Client{Transport: transport, Timeout: localTimeout}, "://"+net.JoinHostPort(host, port)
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
