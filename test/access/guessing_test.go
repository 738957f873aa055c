package access

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestDigestCredentialsCannotBeReplayed(t *testing.T) {
	s := start(t, "")
	own := s.dial("udp", rig.Host(), alice)
	neighbour, elsewhere := s.dial("udp", own.address().Addr(), alice), s.dial("udp", rig.Host(), alice)
	signed := own.sign(alice, rig.Password, registration(alice))
	otherMethod := affiliation(alice, fire).with(signed.headers...)
	otherMethod.uri = signed.uri
	s.unchanged(t, func() {
		elsewhere.ask(signed).is(401) // ahead of her own request
		neighbour.ask(otherMethod).is(403)
	})
	own.ask(signed).is(200)
	s.unchanged(t, func() {
		for _, p := range []*peer{own, neighbour, elsewhere} {
			p.ask(signed.with("Contact: *", "Expires: 0")).is(401).has("stale=true")
		}
	})
}

// guessUntilThrottled checks that ten wrong guesses are judged, and not many more: a slow machine earns some back.
func guessUntilThrottled(t *testing.T, throttled func() bool) {
	t.Helper()
	judged := 0
	for judged < 20 && !throttled() {
		judged++
	}
	if judged < 10 || judged == 20 {
		t.Errorf("%d wrong guesses were judged, want 10", judged)
	}
}

// rightIsThrottled tries again if a guess was earned back just before the right one.
func rightIsThrottled(t *testing.T, throttled func(password string) bool) {
	t.Helper()
	guessUntilThrottled(t, func() bool { return throttled("wrong") })
	for range 3 {
		if throttled(rig.Password) {
			return
		}
		throttled("wrong")
	}
	t.Error("a throttled guesser learns that a guess is right")
}

func TestGuessingIsThrottledButNotTheOwnerElsewhere(t *testing.T) {
	s := start(t, "login: {built_in: true}")
	t.Run("digest", func(t *testing.T) {
		guesser := s.dial("udp", rig.Host(), alice)
		rightIsThrottled(t, func(password string) bool {
			res := guesser.withPassword(alice, password, registration(alice))
			return res.status() == 403 && res.header("Retry-After") != ""
		})
		s.phone("udp", alice)
		s.dial("udp", guesser.address().Addr(), bob).withPassword(bob, rig.Password, registration(bob)).is(200)
	})
	t.Run("login", func(t *testing.T) {
		guesser := s.browser(rig.Host())
		rightIsThrottled(t, func(password string) bool {
			status, _ := guesser.authorise(password, callback)
			return status == 429
		})
		s.logIn("alice")
	})
	t.Run("API token", func(t *testing.T) {
		guesser := s.browser(rig.Host())
		guessUntilThrottled(t, func() bool { return guesser.status("wrong", "GET", "/v1/whoami", "") == 429 })
		equal(t, "the owner elsewhere", s.browser(rig.Host()).status(rig.Token, "GET", "/v1/whoami", ""), 200)
	})
}
