package body

import "github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"

// Settings is the poc-settings document of one client (§7.4.1, RFC 4354).
type Settings struct {
	Client       mc.ClientID // MCOP puts something else here: trust the one in mcptt-info
	AnswerMode   AnswerMode
	ProfileIndex string // of the selected user profile
}

// AnswerMode is how a client wants calls to start.
type AnswerMode string

// The answer modes.
const (
	Automatic AnswerMode = "automatic"
	Manual    AnswerMode = "manual"
)

// Part writes the document.
func (s Settings) Part() Part {
	w := newDocument("poc-settings", "urn:oma:params:xml:ns:poc:poc-settings", "xmlns:mcs10Set", "urn:3gpp:mcsSettings:1.0")
	w.start("entity", "id", string(s.Client))
	w.wrapped("am-settings", "answer-mode", string(s.AnswerMode))
	w.wrapped("mcs10Set:selected-user-profile-index", "mcs10Set:user-profile-index", s.ProfileIndex)
	return w.part(TypeSettings)
}

// ParseSettings reads the first entity of a poc-settings document.
func ParseSettings(data []byte) (Settings, error) {
	return parse(data, "poc-settings", func(r *reader, root *element) Settings {
		entity := root.child("entity")
		return Settings{
			Client:       r.clientID(entity.attr("id")),
			AnswerMode:   readChoice(r, entity.find("answer-mode"), Automatic, Manual),
			ProfileIndex: entity.find("selected-user-profile-index").text(),
		}
	})
}
