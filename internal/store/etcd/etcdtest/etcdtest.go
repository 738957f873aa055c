// Package etcdtest runs real etcd clusters on loopback for tests, and breaks them.
package etcdtest

import (
	"context"
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
)

// The user that Options.Credentials creates, and the only keys it may touch.
const (
	Username = "crosspatch"
	Password = "etcd-test-password"
	Prefix   = "/crosspatch/"
)

const (
	startTimeout = time.Minute
	rootPassword = "etcd-root-password"
)

// Options shape a cluster. The zero value is one open member with stock limits.
type Options struct {
	Members int
	// TLS makes the members serve https and require a client certificate.
	TLS bool
	// Credentials makes them require Username and Password.
	Credentials bool
	// Flags are added to each member's command line.
	Flags []string
}

// Cluster is a running etcd. It stops when the test ends.
type Cluster struct {
	// Endpoints are the client URLs, by member.
	Endpoints []string
	// TLS is what a client needs with Options.TLS.
	TLS *tls.Config
	// CAFile, CertFile and KeyFile hold the same as PEM.
	CAFile, CertFile, KeyFile string
	// Peers carries the traffic between members. Cutting it takes the quorum
	// away and leaves every member running.
	Peers *Link
	// Admin is a client with every right.
	Admin *clientv3.Client

	t       testing.TB
	members []*member
}

type member struct {
	address, log string
	args         []string
	process      *exec.Cmd
}

// Start returns a cluster that is ready for use.
func Start(t testing.TB, options Options) *Cluster {
	t.Helper()
	program, dir := testenv.Tool(t, "etcd"), t.TempDir()
	c := &Cluster{t: t, Peers: newLink(t)}
	scheme, ca := "http://", (*testenv.Authority)(nil)
	if options.TLS {
		scheme, ca = "https://", testenv.NewAuthority(t)
		c.CAFile = ca.File
		own := ca.Issue("client")
		c.CertFile, c.KeyFile = own.CertFile, own.KeyFile
		c.TLS = &tls.Config{RootCAs: ca.Pool(), Certificates: []tls.Certificate{must(tls.LoadX509KeyPair(own.CertFile, own.KeyFile))(t)}}
	}
	var peers []string
	var reserved []net.Listener
	for i := range max(options.Members, 1) {
		name := fmt.Sprint("member", i)
		host := loopback()
		clientPort := must(net.ListenTCP("tcp", &net.TCPAddr{IP: host}))(t)
		peerPort := must(net.ListenTCP("tcp", &net.TCPAddr{IP: host}))(t)
		reserved = append(reserved, clientPort, peerPort)
		client, peer := clientPort.Addr().String(), peerPort.Addr().String()
		advertised := "http://" + c.Peers.forward(peer)
		m := &member{address: client, log: filepath.Join(dir, name+".log"), args: []string{
			program, "--name", name, "--data-dir", filepath.Join(dir, name), "--logger", "zap",
			"--listen-client-urls", scheme + client, "--advertise-client-urls", scheme + client,
			"--listen-peer-urls", "http://" + peer, "--initial-advertise-peer-urls", advertised,
			"--bcrypt-cost", "4", "--enable-grpc-gateway=false",
		}}
		if options.TLS {
			own := ca.Issue(name, host)
			m.args = append(m.args, "--cert-file", own.CertFile, "--key-file", own.KeyFile, "--trusted-ca-file", ca.File, "--client-cert-auth")
		}
		peers = append(peers, name+"="+advertised)
		c.members, c.Endpoints = append(c.members, m), append(c.Endpoints, scheme+client)
	}
	for _, port := range reserved {
		port.Close()
	}
	t.Cleanup(c.stop)
	for i, m := range c.members {
		m.args = append(append(m.args, "--initial-cluster", strings.Join(peers, ",")), options.Flags...)
		c.Restart(i)
	}
	c.awaitMembers()
	c.Admin = c.client(clientv3.Config{Endpoints: c.Endpoints})
	if options.Credentials {
		c.requireCredentials()
	}
	return c
}

// loopback picks an address of its own where the system has many, so that no
// other socket takes a port before etcd binds it.
func loopback() net.IP {
	host := net.IPv4(127, 1+rand.N[byte](250), rand.N[byte](255), 1+rand.N[byte](250))
	probe, err := net.ListenTCP("tcp", &net.TCPAddr{IP: host})
	if err != nil {
		return net.IPv4(127, 0, 0, 1)
	}
	probe.Close()
	return host
}

// Kill ends a member as a crash would.
func (c *Cluster) Kill(i int) {
	if m := c.members[i]; m.process != nil {
		_ = m.process.Process.Kill() // it may have ended by itself
		_ = m.process.Wait()
		m.process = nil
	}
}

// Restart starts a member on its data again. It does not wait for it to serve.
func (c *Cluster) Restart(i int) {
	c.t.Helper()
	c.Kill(i)
	m := c.members[i]
	log := must(os.OpenFile(m.log, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600))(c.t)
	defer log.Close()
	process := exec.Command(m.args[0], m.args[1:]...)
	process.Stdout, process.Stderr, process.SysProcAttr = log, log, dieWithParent()
	process.Env = []string{} // etcd takes settings from ETCD_* variables
	if err := process.Start(); err != nil {
		c.t.Fatalf("starting etcd: %v", err)
	}
	m.process = process
}

// Leader returns the index of the member that leads etcd.
func (c *Cluster) Leader() int {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), startTimeout)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		for i, m := range c.members {
			if m.process == nil {
				continue
			}
			if status, err := c.Admin.Status(ctx, c.Endpoints[i]); err == nil && status.Leader == status.Header.MemberId {
				return i
			}
		}
	}
	c.t.Fatal("etcd has no leader")
	return -1
}

// Link returns a path to the members that the test can cut, and its endpoints.
func (c *Cluster) Link() (*Link, []string) {
	link := newLink(c.t)
	var endpoints []string
	for i, m := range c.members {
		endpoints = append(endpoints, strings.Replace(c.Endpoints[i], m.address, link.forward(m.address), 1))
	}
	return link, endpoints
}

func (c *Cluster) client(cfg clientv3.Config) *clientv3.Client {
	cfg.TLS, cfg.Logger = c.TLS, zap.NewNop()
	client := must(clientv3.New(cfg))(c.t)
	c.t.Cleanup(func() { client.Close() })
	return client
}

func (c *Cluster) awaitMembers() {
	ctx, cancel := context.WithTimeout(c.t.Context(), startTimeout)
	defer cancel()
	for i, m := range c.members {
		// gRPC would wait a second after a refused connection.
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			if conn, err := net.Dial("tcp", m.address); err == nil {
				conn.Close()
				break
			}
		}
		client := c.client(clientv3.Config{Endpoints: c.Endpoints[i : i+1]})
		if _, err := client.Get(ctx, "ready"); err != nil {
			log, _ := os.ReadFile(m.log)
			c.t.Fatalf("etcd did not start: %v\n%s", err, log)
		}
		client.Close()
	}
}

func (c *Cluster) requireCredentials() {
	ctx, t, admin := c.t.Context(), c.t, c.Admin
	for name, password := range map[string]string{"root": rootPassword, Username: Password} {
		must(admin.RoleAdd(ctx, name))(t)
		must(admin.UserAdd(ctx, name, password))(t)
		must(admin.UserGrantRole(ctx, name, name))(t)
	}
	must(admin.RoleGrantPermission(ctx, Username, Prefix, clientv3.GetPrefixRangeEnd(Prefix), clientv3.PermissionType(clientv3.PermReadWrite)))(t)
	must(admin.AuthEnable(ctx))(t)
	c.Admin = c.client(clientv3.Config{Endpoints: c.Endpoints, Username: "root", Password: rootPassword})
}

func (c *Cluster) stop() {
	for i := range c.members {
		c.Kill(i)
	}
}

// must fails the test on an error: must(f())(t).
func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}
