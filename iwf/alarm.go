package iwf

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// alarmPatience is how long an alarm is repeated. A radio stops once its site
// has answered, so through a partner's outage the repeating falls to us.
const alarmPatience = time.Hour

// alarm makes a radio's emergency alarm an alert in its talkgroup's group.
func (l *link) alarm(a lmr.Alarm) {
	d := l.gateway.directory()
	t := l.terminal(cmp.Or(a.Talkgroup, l.talkgroupOf(a.Unit)))
	if t == nil || d.Barred[Radio{l.name, a.Unit}] || d.users[a.Unit] != "" || a.Unit == l.settings().RadioID {
		return
	}
	l.affiliate(a.Unit, t.address.Talkgroup, true)
	ctx, done := context.WithTimeout(l.tasks.ctx, alarmPatience)
	if earlier, ok := l.alarms.Swap(a.Unit, &done); ok { // a radio's latest word stands
		(*earlier.(*context.CancelFunc))()
	}
	l.tasks.run(func(context.Context) {
		defer done()
		defer l.alarms.CompareAndDelete(a.Unit, &done)
		for retry := (backoff.Backoff{Min: 250 * time.Millisecond, Max: 10 * time.Second}); ; {
			err := l.gateway.server.Alert(ctx, t.member(), t.talker(a.Unit), !a.Cancel)
			if err == nil || ctx.Err() != nil {
				return
			}
			l.tasks.log.Error().Uint32("radio", uint32(a.Unit)).Err(err).Msg("emergency alarm not delivered")
			if !retry.Wait(ctx) {
				return
			}
		}
	})
}

// relayAlert raises an alarm on the radio side, unless that is where it came from.
func (l *link) relayAlert(t *terminal, from mcptt.UserID, raised bool) {
	d := l.gateway.directory()
	alarmer, ok := l.radio.(lmr.Alarmer)
	if radio, isRadio := d.radioOf(from); !ok || isRadio && radio.Link == l.name || t.address.Talkgroup == 0 {
		return
	}
	unit, _ := d.sourceOn(l, from)
	if err := alarmer.Alarm(lmr.Alarm{Unit: unit, Talkgroup: t.address.Talkgroup, Cancel: !raised}); err != nil && !errors.Is(err, lmr.ErrUnsupported) {
		l.tasks.log.Error().Str("user", string(from)).Err(err).Msg("emergency alert not passed to the radios")
	}
}
