package arbiter

import (
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// Relay stands between members and the server, upstream, that arbitrates for
// them. As a participating function (§6.4) it speaks for one user. As a
// non-controlling function (§6.5) it speaks for many, told apart by Track Info.
//
// The steps of §6.5.4 and §6.5.5 are unconfirmed; this file is our reading.
type Relay struct {
	outbox
	timeless
	role     floor.Source
	members  map[ID]Participant
	upstream ID // zero until connected

	pending []Request // the passive queue
	talker  *Request
	granted time.Time // when upstream's last Floor Granted came
	// inherited is set while the talker holds a grant from before the call merged.
	inherited bool
	news      floor.Optional[floor.Message] // the latest Taken or Idle
}

// maxPending bounds what members behind further relays can make us hold.
const maxPending = 255

// NewRelay returns a relay in the role [floor.FromParticipating] or [floor.FromNonControlling].
func NewRelay(role floor.Source) *Relay {
	return &Relay{role: role, members: map[ID]Participant{}}
}

// Join implements [Machine]. The upstream leg does not join: see [Relay.Connect].
func (r *Relay) Join(_ time.Time, p Participant) []Action {
	r.members[p.ID] = p
	r.greet(p.ID)
	return r.flush()
}

// Update implements [Machine].
func (r *Relay) Update(p Participant) {
	if _, ok := r.members[p.ID]; ok {
		r.members[p.ID] = p
	}
}

// Leave implements [Machine].
func (r *Relay) Leave(_ time.Time, id ID) []Action {
	for _, request := range r.claims() {
		if request.From == id {
			r.release(request)
		}
	}
	delete(r.members, id)
	return r.flush()
}

// Start implements [Machine]. An inherited talker goes on until upstream has ruled (§6.5.2.3).
func (r *Relay) Start(_ time.Time, from Standing) []Action {
	for _, request := range from.Queue {
		if p, ok := r.members[request.From]; ok {
			r.request(p, request)
		}
	}
	if from.Talker != nil {
		r.talker, r.inherited = from.Talker, true
		r.news = floor.Some(r.talker.taken(floor.Some(from.SSRC)))
	}
	return r.flush()
}

// Connect names the upstream leg, and from then on passes messages both ways.
func (r *Relay) Connect(upstream ID) []Action {
	r.upstream = upstream
	if r.talker == nil {
		r.do(Permit{ID: upstream})
	}
	return r.flush()
}

// Submit sends upstream the requests made before [Relay.Connect], except that
// of the member for whom signalling has already asked.
func (r *Relay) Submit(except ID) []Action {
	for _, request := range r.claims() {
		if request.From != except {
			r.forward(request, request.Message())
		}
	}
	return r.flush()
}

// Receive implements [Machine].
func (r *Relay) Receive(now time.Time, from ID, m floor.Message) []Action {
	p, isMember := r.members[from]
	if !isMember && from != r.upstream {
		return nil
	}
	r.acknowledge(from, m, r.role)
	m.AckRequired = false
	switch {
	case !isMember:
		r.fromUpstream(now, m)
	case m.Type == floor.Request:
		r.request(p, p.Request(m))
	case m.Type == floor.Release:
		r.release(p.Request(m))
	case m.Type == floor.QueuePositionRequest:
		r.forward(p.Request(m), m)
	}
	return r.flush()
}

// Free implements [Machine]. It can stop only a talker of our own.
func (r *Relay) Free(time.Time) []Action {
	if r.talker != nil {
		r.revoke(*r.talker, floor.RevokeOther)
		r.release(*r.talker)
	}
	return r.flush()
}

// Standing implements [Machine].
func (r *Relay) Standing() Standing {
	return Standing{Talker: r.talker, SSRC: r.news.Value.AudioSSRC.Value, Queue: slices.Clone(r.pending)}
}

// Track returns the Track Info under which upstream knows a request.
func (r *Relay) Track(request Request) *floor.TrackInfo {
	if r.role == floor.FromParticipating {
		return request.Track
	}
	track := floor.TrackInfo{Queueing: r.members[request.From].Queueing, ParticipantType: "unknown"}
	if request.Track != nil {
		track = *request.Track
	}
	track.References = append(slices.Clone(track.References), uint32(request.From))
	return &track
}

func (r *Relay) claims() []Request {
	if r.talker == nil {
		return slices.Clone(r.pending)
	}
	return append([]Request{*r.talker}, r.pending...)
}

func (r *Relay) isTalker(request Request) bool {
	return r.talker != nil && r.talker.sameSender(request)
}

func (r *Relay) request(p Participant, request Request) {
	switch {
	case p.ReceiveOnly:
		r.deny(request, floor.DenyReceiveOnly)
		return
	case r.isTalker(request):
		r.talker = &request
	case r.role == floor.FromParticipating && r.talker != nil:
		r.deny(request, floor.DenyTaken)
		return
	case len(r.pending) >= maxPending:
		r.deny(request, floor.DenyQueueFull)
		return
	default:
		r.withdraw(request)
		if r.role == floor.FromParticipating && len(r.pending) > 0 {
			// Upstream cannot tell one user's clients apart, so the latest to ask stands.
			r.deny(r.pending[0], floor.DenyTaken)
			r.pending = nil
		}
		r.pending = append(r.pending, request)
	}
	r.forward(request, request.Message())
}

func (r *Relay) release(request Request) {
	switch {
	case r.isTalker(request):
		unconfirmed := r.inherited
		r.silenceTalker()
		if unconfirmed {
			r.spread(0, floor.Message{Type: floor.Idle})
		}
	case r.role == floor.FromParticipating && len(r.claims()) > 0 && !r.claims()[0].sameSender(request):
		r.greet(request.From) // upstream would take it for the release of the user's other client
		return
	case r.talker != nil:
		r.greet(request.From)
	}
	r.withdraw(request)
	r.forward(request, floor.Message{Type: floor.Release, UserID: string(request.User)})
}

func (r *Relay) withdraw(request Request) {
	r.pending = slices.DeleteFunc(r.pending, request.sameSender)
}

func (r *Relay) forward(request Request, m floor.Message) {
	if r.upstream != 0 {
		m.Track = r.Track(request)
		r.do(Send{r.upstream, m})
	}
}

func (r *Relay) fromUpstream(now time.Time, m floor.Message) {
	if m.Type == floor.Granted {
		r.granted = now
	}
	switch m.Type {
	case floor.Idle, floor.Taken:
		r.changeOfFloor(now, m)
	case floor.Granted, floor.Deny, floor.Revoke, floor.QueuePositionInfo:
		claims := r.claims()
		i := slices.IndexFunc(claims, func(c Request) bool {
			return slices.Equal(references(r.Track(c)), references(m.Track))
		})
		switch {
		case i >= 0:
			r.answer(claims[i], m)
		case m.Type == floor.Granted: // whoever asked has gone
			r.do(Send{r.upstream, floor.Message{Type: floor.Release, Track: m.Track}})
		}
	}
}

func (r *Relay) changeOfFloor(now time.Time, m floor.Message) {
	switch {
	case r.inherited && m.Type == floor.Idle, r.talker != nil && m.Overtaken(r.granted, now):
		return // sent before upstream heard of our talker
	case m.Type == floor.Taken && r.describesTalker(m):
		return // it answers the Release of a member who was waiting (§6.3.5)
	case r.inherited:
		r.revoke(*r.talker, floor.RevokePreempted)
		r.silenceTalker()
	case r.talker != nil:
		r.silenceTalker()
	case m.Type == floor.Idle && r.news.Value.Type == floor.Taken:
		// Ending the burst flushes its tail ahead of the Idle.
		r.do(Mute{r.upstream})
		r.do(Permit{ID: r.upstream})
	}
	m.Track = nil
	r.spread(0, m)
}

// describesTalker reports whether a Floor Taken is about the burst that one of our members is sending.
func (r *Relay) describesTalker(m floor.Message) bool {
	ssrc := r.news.Value.AudioSSRC
	return r.talker != nil && m.GrantedParty == string(r.talker.User) && (!ssrc.Set || !m.AudioSSRC.Set || m.AudioSSRC == ssrc)
}

func (r *Relay) answer(request Request, m floor.Message) {
	switch p := r.members[request.From]; {
	case m.Type == floor.Granted && (r.inherited || !r.isTalker(request)):
		if r.talker != nil && !r.isTalker(request) {
			r.do(Mute{r.talker.From})
		}
		r.withdraw(request)
		r.talker, r.inherited = &request, false
		r.do(Mute{r.upstream})
		r.do(Permit{request.From, m.AudioSSRC.Value})
		r.reply(request, m)
		news := request.taken(m.AudioSSRC)
		news.Indicator = m.Indicator
		r.spread(request.From, news)
	case m.Type != floor.Granted && r.inherited && r.isTalker(request):
		r.revoke(request, floor.RevokePreempted)
		r.release(request)
	case m.Type == floor.QueuePositionInfo && !p.Queueing:
		// Upstream agreed to queueing before this member had answered.
		if p.rank(request) == ordinary {
			r.deny(request, floor.DenyTaken)
			r.release(request)
		}
	case m.Type == floor.Deny:
		r.withdraw(request)
		fallthrough
	default:
		r.reply(request, m)
	}
}

func (r *Relay) silenceTalker() {
	r.do(Mute{r.talker.From})
	r.talker, r.inherited = nil, false
	if r.upstream != 0 {
		r.do(Permit{ID: r.upstream})
	}
}

func (r *Relay) spread(except ID, news floor.Message) {
	r.news = floor.Some(news)
	r.announce(except, news)
}

func (r *Relay) greet(id ID) {
	if r.news.Set {
		r.send(id, r.news.Value)
	}
}
