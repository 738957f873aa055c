package node

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

func (p *preparer) serverTLS(key string, files configs.ServerTLS, clients tls.ClientAuthType) *tls.Config {
	if files.Cert == "" {
		return nil
	}
	config := &tls.Config{Certificates: p.keyPair(key, files.Cert, files.Key), ClientCAs: p.authorities(key+".client_ca", files.ClientCA)}
	if files.ClientCA != "" {
		config.ClientAuth = clients
	}
	return config
}

func (p *preparer) clientTLS(key string, files configs.ClientTLS) *tls.Config {
	if files == (configs.ClientTLS{}) {
		return nil
	}
	return &tls.Config{Certificates: p.keyPair(key, files.Cert, files.Key), RootCAs: p.authorities(key+".ca", files.CA), ServerName: files.ServerName}
}

func (p *preparer) keyPair(key string, certFile, keyFile configs.Path) []tls.Certificate {
	if certFile == "" {
		return nil
	}
	pair, err := tls.LoadX509KeyPair(string(certFile), string(keyFile))
	if err != nil {
		p.fail(key+".cert", err)
	}
	return []tls.Certificate{pair}
}

func (p *preparer) authorities(key string, file configs.Path) *x509.CertPool {
	if file == "" {
		return nil
	}
	pool := x509.NewCertPool()
	if data, err := os.ReadFile(string(file)); err != nil {
		p.fail(key, err)
	} else if !pool.AppendCertsFromPEM(data) {
		p.fail(key, fmt.Errorf("%s holds no PEM certificate", file))
	}
	return pool
}
