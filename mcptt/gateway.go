package mcptt

import (
	"context"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

// Gateway serves users who are homed in this process and speak no SIP (TS 29.379 §3.1).
type Gateway interface {
	// Serves reports whether it can put a call through to this one user, and
	// Admit refuses a regroup in which its users cannot take part. Neither may
	// block or call the server.
	Serves(user UserID) bool
	Admit(r Regroup) error
	// Invite offers a call to a terminal, or to a user that it serves. It
	// accepts by calling [Leg.Connect] and returning nil.
	Invite(to UserID, leg *Leg) error
	// Alert tells a terminal that a user has raised or cancelled an emergency alert.
	Alert(to, from UserID, raised bool)
}

// Terminal is the affiliation of a gateway's user to one group.
type Terminal = core.Terminal

// SetGateway attaches the gateway.
func (s *Server) SetGateway(g Gateway) { s.core.SetGateway(gateway{g}) }

// Enrol affiliates a gateway's user, in place of its last affiliation.
func (s *Server) Enrol(t Terminal) { s.core.Enrol(t) }

// Withdraw ends the affiliation of a gateway's user.
func (s *Server) Withdraw(user UserID) { s.core.Withdraw(user) }

// Reachable says that a terminal is back in coverage, so that it is invited to running calls.
func (s *Server) Reachable(terminal UserID) { s.core.Reachable(terminal) }

// DialGroup joins a terminal to the call of its group, or of the regroup that
// the group is in, and starts that call in the caller's name if need be.
func (s *Server) DialGroup(ctx context.Context, t Terminal, kind GroupType, caller UserID, emergency bool) (*Leg, error) {
	return s.dial(ctx, core.TerminalKey(t.User), core.Invitation{Kind: core.CallKind(kind), Group: t.Group, Caller: caller}, emergency)
}

// DialUser makes a private call for a user that the gateway serves. It returns once the callee has answered.
func (s *Server) DialUser(ctx context.Context, caller, callee UserID, emergency bool) (*Leg, error) {
	return s.dial(ctx, core.ClientKey{User: caller}, core.Invitation{Kind: core.PrivateCall, Callee: callee}, emergency)
}

var gatewayTerms = core.FloorTerms{Enabled: true, Queueing: true, Priority: mc.DefaultPriority}

func (s *Server) dial(ctx context.Context, from core.ClientKey, inv core.Invitation, emergency bool) (*Leg, error) {
	if inv.Floor = gatewayTerms; emergency {
		inv.Urgency = mc.Emergency
	}
	leg, _, err := s.core.Dial(ctx, from, inv)
	if err != nil {
		return nil, err
	}
	return &Leg{leg}, nil
}

// Alert raises or cancels the emergency alert of a user behind a terminal.
// Cancelling also ends the group's emergency, if that is the same user's.
func (s *Server) Alert(ctx context.Context, t Terminal, user UserID, raised bool) error {
	d := core.Declaration{Group: t.Group, By: user, Alert: core.RaiseAlert}
	if !raised {
		d.Alert, d.Urgency, d.Cancel = core.CancelAlert, mc.Emergency, true
	}
	err := s.core.Declare(ctx, core.TerminalKey(t.User), d)
	if !raised && mc.MayNotDeclare.Is(err) {
		d.Urgency, d.Cancel = mc.Routine, false
		return s.core.Declare(ctx, core.TerminalKey(t.User), d)
	}
	return err
}

// Monitor sends the speech of a group, or of the regroup that it is in, to ear
// until stop is called. It is no participant, and keeps no call alive.
func (s *Server) Monitor(g GroupID, ear Ear, coding codec.Codec) (stop func()) {
	return s.core.Monitor(g, voice.Local{Sink: sink{ear}, Codec: coding})
}

// Ear hears a call. Its methods are called in order, and must not block.
type Ear interface {
	Floor(FloorEvent)
	// Frame gets speech with loss concealed. It is not paced.
	Frame(codec.Frame)
}

// FloorEvent is a floor control message to a gateway's user.
type FloorEvent struct {
	Kind FloorKind
	// Talker has the floor, or with [FloorAsked] wants it.
	Talker UserID
	// Emergency is set while the call is one.
	Emergency bool
	// Again says that what was denied or revoked may be asked for again, because
	// nobody else was talking: the caller was alone, or had talked too long.
	Again bool
}

// FloorKind says what a [FloorEvent] is.
type FloorKind uint8

// The kinds of floor event.
const (
	FloorGranted FloorKind = iota + 1
	FloorRefused           // denied or revoked
	FloorHeld              // somebody else talks
	FloorFree
	// FloorAsked comes only to a terminal that arbitrates, which answers with [Leg.Consent].
	FloorAsked
)

// Leg is a gateway's part in a call.
type Leg struct{ leg *core.Leg }

// Connect starts the media. The gains apply to what the leg speaks and to what it hears.
func (l *Leg) Connect(ear Ear, coding codec.Codec, in, out codec.Gain) {
	l.leg.Stream().ConnectLocal(voice.Local{Sink: sink{ear}, Codec: coding, In: in, Out: out})
}

// Request asks for the floor in a user's name. An emergency first makes the call one.
func (l *Leg) Request(ctx context.Context, user UserID, emergency bool) {
	urgency := mc.Routine
	if emergency {
		urgency = mc.Emergency
		// If the upgrade is refused, the speech still goes as routine.
		_ = l.leg.Update(ctx, core.Declaration{By: user, Urgency: urgency})
	}
	l.leg.Floor(arbiter.Request{User: user, Priority: gatewayTerms.Priority, Urgency: urgency}.Message())
}

// Release gives up the floor, or the request for it.
func (l *Leg) Release() { l.leg.Floor(floor.Message{Type: floor.Release}) }

// Consent answers [FloorAsked]. Withholding it later takes the floor from the talker.
func (l *Leg) Consent(given bool) {
	verdict := floor.Deny
	if given {
		verdict = floor.Granted
	}
	l.leg.Floor(floor.Message{Type: verdict})
}

// Speak sends one frame. The caller paces them.
func (l *Leg) Speak(f codec.Frame) { l.leg.Stream().Speak(f) }

// Note adds an event of the far system, such as a key-up, to the call's history.
func (l *Leg) Note(inbound bool, text string) { l.leg.Note(inbound, text) }

// Group returns the group or regroup that the call is now on. A private call has none.
func (l *Leg) Group() GroupID { return l.leg.State().Group }

// Context ends with the leg.
func (l *Leg) Context() context.Context { return l.leg.Context() }

// Interrupted reports whether the leg ended by a regroup or a fault, rather than by anybody's wish.
func (l *Leg) Interrupted() bool {
	switch reason := l.leg.State().Reason; reason {
	case mc.LastLeft, mc.ShuttingDown, mc.Left:
		return false
	default:
		return !reason.Deliberate()
	}
}

// Leave hangs up.
func (l *Leg) Leave() { l.leg.Leave() }

type gateway struct{ Gateway }

func (g gateway) Invite(_ context.Context, to core.Address, _ core.Invitation, leg *core.Leg) (core.Answer, error) {
	return core.Answer{Floor: gatewayTerms}, g.Gateway.Invite(to.Owner, &Leg{leg})
}

func (g gateway) Declare(_ context.Context, to core.Address, d core.Declaration) error {
	if d.Alert != core.NoAlert && !d.Receipt {
		from := d.By
		if d.OriginatedBy != "" {
			from = d.OriginatedBy
		}
		g.Alert(to.Owner, from, d.Alert == core.RaiseAlert)
	}
	return nil
}

type sink struct{ Ear }

var floorKinds = map[floor.Type]FloorKind{
	floor.Granted: FloorGranted, floor.Deny: FloorRefused, floor.Revoke: FloorRefused,
	floor.Taken: FloorHeld, floor.Idle: FloorFree, floor.Request: FloorAsked,
}

func (s sink) Floor(m floor.Message) {
	kind, ok := floorKinds[m.Type]
	if !ok {
		return
	}
	e := FloorEvent{Kind: kind, Talker: UserID(m.GrantedParty), Emergency: m.Indicator.Value&floor.Emergency != 0}
	switch cause := m.Cause.Value; m.Type {
	case floor.Request:
		e.Talker = UserID(m.UserID)
	case floor.Deny:
		e.Again = cause == floor.DenyAlone
	case floor.Revoke:
		e.Again = cause == floor.RevokeAlone || cause == floor.RevokeTooLong
	}
	s.Ear.Floor(e)
}
