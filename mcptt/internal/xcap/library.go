// Package xcap makes the documents that configure a client (TS 24.484,
// TS 24.481) from the directory, and serves them for reading (RFC 4825).
package xcap

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Directory is what documents are made from.
type Directory interface {
	User(mc.UserID) (mc.User, bool)
	Group(mc.GroupID) (mc.Group, bool)
	GroupsOf(mc.UserID) []mc.GroupID
	TemporaryGroup(mc.GroupID) (core.Regroup, mc.Group, bool)
}

// Config is what a [Library] is made from.
type Config struct {
	Directory Directory
	Domain    mc.Domain
	PSI       string // of the participating function
	Root      string // the URL below which clients find the documents
	// Login returns where clients log in.
	Login       func(context.Context) (authorization, token string, err error)
	VerifyToken func(ctx context.Context, token string) (mc.UserID, error)
}

// Library hands out documents. It must be shown every event of the core.
type Library struct {
	Config
	cache cache
}

// Why a document is not handed out.
var (
	// ErrForbidden also stands for a group that does not exist, so that nobody can search for groups.
	ErrForbidden   = errors.New("a user reads only their own documents, and those of their groups")
	ErrUnavailable = errors.New("the document cannot be made now")
)

// Document is one version of a document.
type Document struct {
	ETag  string // without quotes
	build func() element
}

// Bytes writes the document.
func (d Document) Bytes() []byte { return d.build().document() }

// newDocument derives the tag from the content, so that it is the same after a restart and on every node.
func newDocument(build func() element) Document { return Document{etag(build().document()), build} }

func etag(content []byte) string { return fmt.Sprintf("%.10x", sha256.Sum256(content)) }

// Get returns a document if the reader may see it. Only the initial configuration needs no reader.
func (l *Library) Get(ctx context.Context, reader mc.UserID, s Selector) (Document, error) {
	if s.AUID == InitialConfig {
		authorization, token, err := l.Login(ctx)
		if err != nil {
			return Document{}, fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
		return newDocument(func() element { return l.initialConfig(authorization, token) }), nil
	}
	own := l.cache.get(key{UserProfile, string(reader)}, func() *entry { return l.userEntry(reader) })
	named := mc.UserID(s.Subject)
	switch {
	case own == nil:
		return Document{}, fmt.Errorf("%w: there is no user %s", ErrForbidden, reader)
	case s.AUID == UserProfile && named == reader:
		return own.document, nil
	case s.AUID == UEConfig && (named == reader || !l.isUser(named)): // all of a user's devices have the same
		return own.ueConfig, nil
	case s.AUID == ServiceConfig:
		return l.cache.get(key{auid: ServiceConfig}, func() *entry { return &entry{document: newDocument(l.serviceConfig)} }).document, nil
	case s.AUID == Groups:
		return l.groupDocument(reader, mc.GroupID(s.Subject))
	default:
		return Document{}, ErrForbidden
	}
}

func (l *Library) isUser(id mc.UserID) bool {
	if id.Domain() != l.Domain {
		return false
	}
	_, ok := l.Directory.User(id)
	return ok
}
