package client

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/xcap"
)

// DocumentPath is where a document stands below the XCAP root.
type DocumentPath string

func pathOf(auid xcap.AUID, subject string) DocumentPath {
	return DocumentPath(xcap.Selector{AUID: auid, Subject: subject}.Path())
}

// InitialConfigPath names a device's initial configuration (TS 24.484 §7), which needs no token.
func InitialConfigPath(device string) DocumentPath { return pathOf(xcap.InitialConfig, device) }

// UEConfigPath names a device's configuration (TS 24.484 §8.2).
func UEConfigPath(device string) DocumentPath { return pathOf(xcap.UEConfig, device) }

// ProfilePath names a user's profile (TS 24.484 §8.3).
func ProfilePath(user string) DocumentPath { return pathOf(xcap.UserProfile, user) }

// ServiceConfigPath names the service configuration (TS 24.484 §8.4).
func ServiceConfigPath() DocumentPath { return pathOf(xcap.ServiceConfig, "") }

// GroupPath names a group's document (TS 24.481 §7.2).
func GroupPath(group string) DocumentPath { return pathOf(xcap.Groups, group) }

// Documents reads from an XCAP server.
type Documents struct {
	Root        string
	TokenSource func(context.Context) (string, error) // nil sends no token
	HTTP        *http.Client                          // default [http.DefaultClient]
}

// Document is one version of a document.
type Document struct {
	Type string // the media type
	ETag string // without quotes, as in [DocumentChanged]
	Data []byte // nil if it has the ETag that was known
}

// Fetch reads a document, unless its ETag is still known. An HTTP error is a [*Refusal].
func (d Documents) Fetch(ctx context.Context, path DocumentPath, known string) (Document, error) {
	header := http.Header{}
	if d.TokenSource != nil {
		token, err := d.TokenSource(ctx)
		if err != nil {
			return Document{}, err
		}
		header.Set("Authorization", "Bearer "+token)
	}
	if known != "" {
		header.Set("If-None-Match", `"`+known+`"`)
	}
	switch res, err := fetch(ctx, cmp.Or(d.HTTP, http.DefaultClient), strings.TrimSuffix(d.Root, "/")+"/"+string(path), header, nil); {
	case err != nil:
		return Document{}, err
	case res.code == http.StatusNotModified:
		return Document{ETag: known}, nil
	case res.code != http.StatusOK:
		return Document{}, res.refusal()
	default:
		return Document{Type: res.header.Get("Content-Type"), ETag: strings.Trim(res.header.Get("ETag"), `"`), Data: res.data}, nil
	}
}

func decode[T any](ctx context.Context, d Documents, what string, path DocumentPath) (content T, err error) {
	document, err := d.Fetch(ctx, path, "")
	if err == nil {
		err = xml.Unmarshal(document.Data, &content)
	}
	if err != nil {
		return content, fmt.Errorf("reading the %s: %w", what, err)
	}
	return content, nil
}

// Provider reads from the initial configuration where to log in.
func (d Documents) Provider(ctx context.Context) (Provider, error) {
	config, err := decode[struct {
		AuthorizationEndpoint string `xml:"on-network>App-Server-Info>idms-auth-endpoint"`
		TokenEndpoint         string `xml:"on-network>App-Server-Info>idms-token-endpoint"`
	}](ctx, d, "initial configuration", InitialConfigPath(newClientID()))
	if err == nil && (config.AuthorizationEndpoint == "" || config.TokenEndpoint == "") {
		err = errors.New("the initial configuration does not say where to log in")
	}
	return Provider(config), err
}

// Groups reads from a user's profile the groups that they are a member of.
func (d Documents) Groups(ctx context.Context, user string) ([]string, error) {
	profile, err := decode[struct {
		Groups []string `xml:"OnNetwork>MCPTTGroupInfo>entry>uri-entry"`
	}](ctx, d, "user profile", ProfilePath(user))
	return profile.Groups, err
}
