package terminal

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

// warningChatGroup refuses a prearranged call to a chat group (TS 24.379 §4.4.2).
const warningChatGroup = 118

func (t *terminal) callGroup(ctx context.Context, args []string) error {
	return t.join(ctx, t.id(args[0]), client.Normal)
}

func (t *terminal) emergency(ctx context.Context, args []string) error {
	return t.join(ctx, t.id(args[0]), client.Emergency)
}

// join makes do with a call that the client has already been invited to.
func (t *terminal) join(ctx context.Context, group string, urgency client.Urgency) error {
	if call := t.callOn(group); call != nil {
		if t.chosen = call; urgency > call.Info().Urgency {
			return call.Upgrade(ctx, urgency, false)
		}
		return nil
	}
	call, err := t.client.CallGroup(ctx, group, client.CallOptions{Urgency: urgency})
	if refusal, ok := errors.AsType[*client.Refusal](err); ok && refusal.Warning.Code == warningChatGroup {
		call, err = t.client.CallGroup(ctx, group, client.CallOptions{Urgency: urgency, Chat: true})
	}
	if err == nil {
		t.chosen = call
	}
	return err
}

func (t *terminal) callOn(group string) *client.Call {
	for _, call := range t.client.Calls() {
		if call.Info().Group == group {
			return call
		}
	}
	return nil
}

func (t *terminal) callUser(ctx context.Context, args []string) error {
	call, err := t.client.CallUser(ctx, t.id(args[0]), client.CallOptions{})
	if err == nil {
		t.chosen = call
	}
	return err
}

func (t *terminal) cancelEmergency(ctx context.Context, args []string) error {
	group := t.id(args[0])
	if call := t.callOn(group); call != nil {
		return call.CancelUrgency(ctx)
	}
	return t.client.CancelUrgency(ctx, group, client.Emergency)
}

// current returns the call that was last asked for, so that one which comes in
// never takes the speech meant for it. With none asked for, it is the latest.
func (t *terminal) current() (*client.Call, error) {
	if call := t.chosen; call != nil {
		select {
		case <-call.Done():
			t.chosen = nil
			return nil, client.ErrCallEnded
		default:
			return call, nil
		}
	}
	if calls := t.client.Calls(); len(calls) > 0 {
		return calls[len(calls)-1], nil
	}
	return nil, errors.New("there is no call")
}

func (t *terminal) hangUp(ctx context.Context, _ []string) error {
	call, err := t.current()
	if t.chosen = nil; errors.Is(err, client.ErrCallEnded) {
		return nil
	} else if err != nil {
		return err
	}
	return call.HangUp(ctx)
}

func (t *terminal) talk(ctx context.Context, args []string) error {
	pcm, err := readSpeech(args[0])
	if err != nil {
		return err
	}
	call, err := t.current()
	if err != nil {
		return err
	}
	return call.Talk(ctx, pcm, speechRate)
}

func (t *terminal) listen(ctx context.Context, args []string) error {
	heard, err := pause(ctx, append(args, patience.String())[0], t.heard)
	if err == nil && !heard {
		return errors.New("nobody was heard")
	}
	return err
}

func (t *terminal) wait(ctx context.Context, args []string) error {
	_, err := pause(ctx, args[0], nil)
	return err
}

// pause reports whether signal cut it short.
func pause(ctx context.Context, text string, signal <-chan struct{}) (bool, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return false, fmt.Errorf("%q is not a time such as 10s or 2m", text)
	}
	select {
	case <-signal:
		return true, nil
	case <-time.After(d):
		return false, nil
	case <-ctx.Done():
		return false, context.Cause(ctx)
	}
}
