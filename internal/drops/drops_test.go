package drops

import (
	"bytes"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"
)

func TestEveryDropIsCountedAndFewAreLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		c := New(zerolog.New(&log))
		for range 1500 {
			c.Add(Malformed, nil)
			time.Sleep(10 * time.Millisecond)
		}
		if got := c.Totals()["malformed"]; got != 1500 {
			t.Errorf("total = %d, want 1500", got)
		}
		if got := strings.Count(log.String(), "\n"); got != 2 {
			t.Errorf("%d log lines in 15 s, want 2", got)
		}
	})
}
