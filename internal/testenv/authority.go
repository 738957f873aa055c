package testenv

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Authority issues certificates for one test.
type Authority struct {
	// File holds its own certificate.
	File string

	t    testing.TB
	dir  string
	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

// Certificate names the PEM files of a certificate and its key.
type Certificate struct{ CertFile, KeyFile string }

// NewAuthority makes an authority that nobody trusts yet.
func NewAuthority(t testing.TB) *Authority {
	a := &Authority{t: t, dir: t.TempDir(), cert: template("authority " + rand.Text())}
	a.cert.IsCA, a.cert.BasicConstraintsValid, a.cert.KeyUsage = true, true, x509.KeyUsageCertSign
	a.key = a.newKey()
	der := a.sign(a.cert, a.key)
	var err error
	a.cert, err = x509.ParseCertificate(der)
	a.check(err)
	a.File = a.write("authority.crt", "CERTIFICATE", der)
	return a
}

func template(name string) *x509.Certificate {
	return &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour)}
}

// Issue makes a certificate for a name and any addresses, good for a server and for a client.
func (a *Authority) Issue(name string, addresses ...net.IP) Certificate {
	cert, key := template(name), a.newKey()
	cert.DNSNames, cert.IPAddresses = []string{name}, addresses
	der, err := x509.MarshalPKCS8PrivateKey(key)
	a.check(err)
	return Certificate{a.write(name+".crt", "CERTIFICATE", a.sign(cert, key)), a.write(name+".key", "PRIVATE KEY", der)}
}

// Pool returns a pool that trusts only this authority.
func (a *Authority) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(a.cert)
	return pool
}

func (a *Authority) newKey() *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	a.check(err)
	return key
}

func (a *Authority) sign(cert *x509.Certificate, key *ecdsa.PrivateKey) []byte {
	der, err := x509.CreateCertificate(rand.Reader, cert, a.cert, key.Public(), a.key)
	a.check(err)
	return der
}

func (a *Authority) write(name, kind string, der []byte) string {
	path := filepath.Join(a.dir, name)
	a.check(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
	return path
}

func (a *Authority) check(err error) {
	if err != nil {
		a.t.Fatal(err)
	}
}
