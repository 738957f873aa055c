package access

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

func newTestGate() *Gate {
	return NewGate([]configs.Token{{Name: "old", Role: configs.Viewer, Token: "old"}, {Name: "new", Role: configs.Viewer, Token: "new"}})
}

func try(g *Gate, token, from string) (status int, took time.Duration) {
	r, began := httptest.NewRequest(http.MethodGet, "/", nil), time.Now()
	r.Header.Set("Authorization", "bearer "+token)
	r.RemoteAddr = from + ":1234"
	if _, refusal := g.Admit(r, configs.Viewer); refusal != nil {
		return refusal.Status, time.Since(began)
	}
	return http.StatusOK, time.Since(began)
}

func TestGuessingIsSlowedAndLocksNobodyOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newTestGate()
		expect := func(token, from string, want int, waits bool) {
			t.Helper()
			if status, took := try(g, token, from); status != want || took > 0 != waits {
				t.Errorf("%s from %s: %d after %v, want %d, waiting: %v", token, from, status, took, want, waits)
			}
		}
		const guesser, elsewhere = "127.0.0.2", "127.0.0.3"
		expect("old", guesser, 200, false)
		for range 10 {
			expect("guess", guesser, 401, false)
		}
		expect("guess", guesser, 429, false)
		expect("guess", guesser, 429, true)
		expect("old", guesser, 200, false)
		expect("new", elsewhere, 200, false)
		expect("new", guesser, 200, true)
		expect("new", guesser, 200, false)
		time.Sleep(time.Minute)
		expect("guess", guesser, 401, false)
	})
}

func TestEachTokenHasItsOwnRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, admitted := newTestGate(), 0
		for range requestBurst + 5 {
			if status, _ := try(g, "old", "127.0.0.2"); status == http.StatusOK {
				admitted++
			}
		}
		if other, _ := try(g, "new", "127.0.0.2"); admitted != requestBurst || other != http.StatusOK {
			t.Errorf("%d were admitted, and another token got %d", admitted, other)
		}
	})
}
