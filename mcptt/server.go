// Package mcptt is an MCPTT server (TS 24.379, TS 24.380): registration,
// affiliation, regroups, calls and floor control, for its own clients, for
// partner systems, and for a [Gateway] in the same process.
//
// Package node makes and starts a [Server] from a configuration file.
package mcptt

import (
	"context"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/front"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

// Config is what a [Server] is made from.
type Config struct {
	Domain Domain
	SIP    SIPConfig
	// MediaAddress is the one that media sockets bind to, and the ports are their range; zero is any.
	MediaAddress                  netip.Addr
	FirstMediaPort, LastMediaPort uint16
	// PartnerTimeout is how long a silent partner holds up a request: 5 s if zero.
	PartnerTimeout time.Duration

	Store store.Store
	Log   zerolog.Logger
}

// Partner is another MCPTT system.
type Partner struct {
	Peering
	// Trusted shares the members of a temporary group's constituents with it (TS 23.379 §10.6.2.4.2).
	Trusted bool
	// MaxPriority is the highest floor priority of its users in our groups.
	MaxPriority uint8
	// PlainFloor leaves alias and location out of the Floor Taken that it is sent.
	PlainFloor bool
}

// Server is one MCPTT system. It is safe for concurrent use.
type Server struct {
	core       *core.Core
	front      *front.Front
	voice      *voice.Plane
	sipDrops   *drops.Counter
	mediaDrops *drops.Counter
}

// New opens the SIP sockets, but serves nothing yet. The order of starting is
// [Server.SetPartners], [Server.Apply], [Server.Load], attaching a gateway, and [Server.Start].
func New(config Config) (*Server, error) {
	s := &Server{
		sipDrops:   drops.New(config.Log.With().Str("part", "sip").Logger()),
		mediaDrops: drops.New(config.Log.With().Str("part", "media").Logger()),
	}
	s.voice = voice.NewPlane(voice.Config{
		Address: config.MediaAddress, Ports: udp.Range{First: config.FirstMediaPort, Last: config.LastMediaPort},
		Drops: s.mediaDrops, Log: config.Log,
	})
	s.core = core.New(core.Config{Domain: config.Domain, Store: config.Store, Voice: s.voice, Log: config.Log, PartnerTimeout: config.PartnerTimeout})
	if !config.SIP.MediaAddress.IsValid() {
		config.SIP.MediaAddress = config.MediaAddress
	}
	var err error
	if s.front, err = front.Listen(config.SIP, s.core, s.sipDrops); err != nil {
		s.voice.Close()
		return nil, err
	}
	return s, nil
}

// Load reads the registrations, affiliations, regroups and emergencies of an earlier run.
func (s *Server) Load(ctx context.Context) error { return s.core.Load(ctx) }

// Start serves SIP.
func (s *Server) Start() {
	s.core.Start(s.front)
	s.front.Serve()
}

// Close ends every call and closes the sockets. It leaves the store open.
func (s *Server) Close() error {
	s.core.Close()
	defer s.voice.Close()
	return s.front.Close()
}

// Domain returns the system's name.
func (s *Server) Domain() Domain { return s.core.Domain }

// Addresses returns the addresses that SIP listens on.
func (s *Server) Addresses() []string { return s.front.Addresses() }

// SetPartners replaces the set of partners.
func (s *Server) SetPartners(partners []Partner) error {
	var peerings []Peering
	var systems []core.Partner
	for _, p := range partners {
		peerings = append(peerings, p.Peering)
		systems = append(systems, core.Partner{Domain: p.Domain, Trusted: p.Trusted, MaxPriority: floor.Priority(p.MaxPriority), PlainFloor: p.PlainFloor})
	}
	return s.front.SetPartners(peerings, func() { s.core.SetPartners(systems) })
}

// Apply changes the directory in one step, and ends whatever it no longer allows.
func (s *Server) Apply(changes Changes) { s.core.Apply(changes) }

// CreateRegroup forms a regroup, wholly or not at all. It fails with a [Refusal].
func (s *Server) CreateRegroup(ctx context.Context, want Regroup) (Regroup, error) {
	return s.core.CreateRegroup(ctx, want, false)
}

// CheckRegroup says what this system would refuse, without acting. Partners are not asked.
func (s *Server) CheckRegroup(ctx context.Context, want Regroup) (Regroup, error) {
	return s.core.CreateRegroup(ctx, want, true)
}

// RemoveRegroup cancels a regroup. Force overrides an emergency and, for a
// regroup whose home refuses or is silent, forgets it here.
func (s *Server) RemoveRegroup(ctx context.Context, id GroupID, by Origin, force bool) error {
	return s.core.RemoveRegroup(ctx, id, "", by, force)
}

// EndCall releases a call, or our part in one that a partner controls.
func (s *Server) EndCall(id CallID) error { return s.core.EndCall(id) }

// FreeFloor takes a call's floor from its holder.
func (s *Server) FreeFloor(id CallID) error { return s.core.FreeFloor(id) }

// ClearEmergency ends the emergency and the alerts of one of our groups.
func (s *Server) ClearEmergency(g GroupID) error { return s.core.ClearEmergency(g) }

// Regroups lists the forming and active regroups, wherever they are homed.
func (s *Server) Regroups() []Regroup { return s.core.Regroups() }

// Affiliations lists every affiliation.
func (s *Server) Affiliations() []Affiliation { return s.core.Affiliations("") }

// Registrations lists the registered clients.
func (s *Server) Registrations() []Registration {
	var all []Registration
	for _, b := range s.core.AllBindings() {
		all = append(all, Registration{User: b.User, Client: b.ID, Address: front.AddressOf(b.Contact), Expires: b.Expires})
	}
	return all
}

// Registration is a client that has logged in.
type Registration struct {
	User    UserID
	Client  ClientID
	Address string // where its requests come from
	Expires time.Time
}

// Calls lists the running calls.
func (s *Server) Calls() []Call { return s.core.Calls() }

// Emergencies lists our groups that are in an emergency or imminent peril, or have open alerts.
func (s *Server) Emergencies() []Emergency { return s.core.Emergencies() }

// Partners lists the partners and whether they answer.
func (s *Server) Partners() []PartnerStatus { return s.core.Partners() }

// Drops counts the SIP messages and the media packets that were discarded, by cause.
func (s *Server) Drops() (sip, media map[string]uint64) {
	return s.sipDrops.Totals(), s.mediaDrops.Totals()
}

// Watch calls see for each event, in order, until stop is called. See must not block or call the server.
func (s *Server) Watch(see func(Event)) (stop func()) { return s.core.Watch(see) }
