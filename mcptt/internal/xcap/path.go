package xcap

import (
	"net/url"
	"regexp"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// AUID is an application usage: a kind of document, and the first step of its path.
type AUID string

// The application usages.
const (
	InitialConfig AUID = "org.3gpp.mcptt.ue-init-config" // TS 24.484 §7.2
	UEConfig      AUID = "org.3gpp.mcptt.ue-config"      // §8.2
	UserProfile   AUID = "org.3gpp.mcptt.user-profile"   // §8.3
	ServiceConfig AUID = "org.3gpp.mcptt.service-config" // §8.4
	Groups        AUID = "org.openmobilealliance.groups" // TS 24.481 §7.2
)

var mediaTypes = map[AUID]string{
	InitialConfig: "application/vnd.3gpp.mcptt-ue-init-config+xml",
	UEConfig:      "application/vnd.3gpp.mcptt-ue-config+xml",
	UserProfile:   "application/vnd.3gpp.mcptt-user-profile+xml",
	ServiceConfig: "application/vnd.3gpp.mcptt-service-config+xml",
	Groups:        "application/vnd.oma.poc.groups+xml",
}

// Selector names a document.
type Selector struct {
	AUID AUID
	// Subject is the UE's, user's or group's ID. The service configuration has none.
	Subject string
}

// Path returns where the document stands below the XCAP root.
func (s Selector) Path() string {
	subject := url.PathEscape(s.Subject)
	switch s.AUID {
	case ServiceConfig:
		return string(s.AUID) + "/global/service-config.xml"
	case Groups:
		return string(s.AUID) + "/global/byGroupID/" + subject
	case UserProfile:
		return string(s.AUID) + "/users/" + subject + "/mcptt-user-profile-" + profileIndex + ".xml"
	default:
		return string(s.AUID) + "/users/" + subject + "/" + subject
	}
}

// selectors also match what the MCOP client asks for: byGroup, and a profile
// with no index or suffix. Whatever precedes the AUID is taken for the root.
var selectors = func() map[AUID]*regexp.Regexp {
	all := map[AUID]*regexp.Regexp{}
	for auid, rest := range map[AUID]string{
		InitialConfig: `users/([^/]+)(?:/[^/]*)?`,
		UEConfig:      `users/([^/]+)(?:/[^/]*)?`,
		UserProfile:   `users/([^/]+)(?:/|/(?:mcptt-)?user-profile(?:-\d*)?(?:\.xml)?)?`,
		ServiceConfig: `global/()service-config(?:\.xml)?`,
		Groups:        `global/byGroup(?:ID)?/([^/]+)`,
	} {
		all[auid] = regexp.MustCompile(`(?:^|/)` + regexp.QuoteMeta(string(auid)) + `/` + rest + `$`)
	}
	return all
}()

// Parse reads an escaped path, or a whole URL.
func Parse(path string) (Selector, bool) {
	for auid, pattern := range selectors {
		if !strings.Contains(path, string(auid)) {
			continue
		}
		if match := pattern.FindStringSubmatch(path); match != nil {
			subject, err := url.PathUnescape(match[1])
			if id, notID := mc.Parse[string](subject); notID == nil {
				subject = id
			}
			return Selector{auid, subject}, err == nil
		}
	}
	return Selector{}, false
}
