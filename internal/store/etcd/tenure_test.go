package etcd

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestTenureRunsFromWhenAMajorityWasAsked(t *testing.T) {
	const span = 10 * time.Second
	three, five := []memberID{1, 2, 3}, []memberID{1, 2, 3, 4, 5}
	type word struct {
		from   memberID // 0 for the quorum
		asked  time.Duration
		voters []memberID
	}
	for name, test := range map[string]struct {
		words []word
		from  time.Duration
	}{
		"nothing":                {nil, 0},
		"quorum, out of order":   {[]word{{0, 3, nil}, {0, 2, nil}}, 3},
		"one of three, twice":    {[]word{{1, 2, three}, {1, 3, three}}, 0},
		"two of three":           {[]word{{1, 2, three}, {2, 3, three}}, 2},
		"three of three":         {[]word{{1, 1, three}, {2, 3, three}, {3, 4, three}}, 3},
		"two of five":            {[]word{{1, 2, five}, {2, 3, five}}, 0},
		"a voter and a learner":  {[]word{{1, 2, three}, {9, 3, three}}, 0},
		"differing member lists": {[]word{{1, 2, five}, {2, 3, three}}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				start, expired := time.Now(), make(chan struct{})
				tenure := newTenure(start, span, func() { close(expired) })
				time.Sleep(span / 2)
				for _, w := range test.words {
					if asked := start.Add(w.asked * time.Second); w.from == 0 {
						tenure.confirm(asked)
					} else {
						tenure.testify(w.from, testimony{asked, w.voters})
					}
				}
				<-expired
				if got, want := time.Since(start), span+test.from*time.Second; got != want {
					t.Errorf("expired after %v, want %v", got, want)
				}
			})
		})
	}
}
