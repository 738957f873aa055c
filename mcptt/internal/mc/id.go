// Package mc is the vocabulary that every part of the MCPTT server shares:
// identities, directory entries and the reasons for a refusal.
package mc

import (
	"fmt"
	"regexp"
	"strings"
)

// UserID is an MCPTT ID, such as sip:alice@county.example.org.
type UserID string

// GroupID is an MCPTT group ID. Its domain is the group's home.
type GroupID string

// AliasID is a functional alias: a role, such as incident commander, that a user takes on.
type AliasID string

// ClientID identifies one of a user's devices.
type ClientID string

// Domain names an MCPTT system.
type Domain string

// Domain returns the system that serves the user.
func (id UserID) Domain() Domain { return domainOf(id) }

// Domain returns the system that controls the group.
func (id GroupID) Domain() Domain { return domainOf(id) }

// Name returns the part before the domain, which is also the digest user name.
func (id UserID) Name() string {
	name, _, _ := strings.Cut(strings.TrimPrefix(string(id), "sip:"), "@")
	return name
}

func domainOf[ID ~string](id ID) Domain {
	_, domain, _ := strings.Cut(string(id), "@")
	return Domain(domain)
}

// maxID is the longest identity that a floor control field can hold (TS 24.380 §8.2.3.6).
const maxID = 255

var idPattern = regexp.MustCompile(`^(?i:sips?):([A-Za-z0-9\-_.!~*'()&=+$,%/]+)@([A-Za-z0-9][A-Za-z0-9.\-]*)(?:;[^\s<>"]*)?$`)

// Parse checks an identity and returns the one spelling under which it is
// compared: scheme sip, domain in lower case, no parameters.
func Parse[ID ~string](text string) (ID, error) {
	parts := idPattern.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return "", fmt.Errorf("%.80q is not an ID of the form sip:name@domain", text)
	}
	id := "sip:" + parts[1] + "@" + strings.ToLower(parts[2])
	if len(id) > maxID {
		return "", fmt.Errorf("the ID %.40q... is longer than %d characters", id, maxID)
	}
	return ID(id), nil
}
