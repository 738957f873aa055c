package iwf

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// alarmPauses come before each attempt to deliver an alarm. A radio stops
// repeating once its site has answered, so the repeating falls to us.
var alarmPauses = [...]time.Duration{0, 500 * time.Millisecond, 2 * time.Second, 8 * time.Second}

// alarm makes a radio's emergency alarm an alert in its talkgroup's group.
func (l *link) alarm(a lmr.Alarm) {
	d := l.gateway.directory()
	t := l.terminal(cmp.Or(a.Talkgroup, l.talkgroupOf(a.Unit)))
	if t == nil || d.Barred[Radio{l.name, a.Unit}] || d.users[a.Unit] != "" || a.Unit == l.settings().RadioID {
		return
	}
	l.affiliate(a.Unit, t.address.Talkgroup, true)
	l.tasks.run(func(ctx context.Context) {
		for _, pause := range alarmPauses {
			select {
			case <-time.After(pause):
			case <-ctx.Done():
				return
			}
			err := l.gateway.server.Alert(ctx, t.member(), t.talker(a.Unit), !a.Cancel)
			if err == nil {
				return
			}
			l.tasks.log.Error().Uint32("radio", uint32(a.Unit)).Err(err).Msg("emergency alarm not delivered")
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
