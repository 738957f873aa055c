package demo

import (
	"context"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

// pause is the quiet between talkers, in which a visitor can get the floor.
const pause = 3 * time.Second

// stay keeps the cast talking until ctx ends.
func (c *county) stay(ctx context.Context) error {
	c.printf(`
It stays up, and the radios and phones go on talking. Ctrl-C ends it.

  Web console  %s
  Token        %s
  REST         curl -H 'Authorization: Bearer %[2]s' %[3]s/v1/links
  SIP          %s
  Spare user   crosspatch client --server %[4]s --user %s --password %s 'affiliate fire' listen
`, c.consoleURL(), c.token, c.node.APIURL(), c.node.SIPAddresses()[0], id("guest"), c.password)

	turns := []struct {
		talker
		clip speech.Clip
	}{
		{c.engine, speech.Engine}, {c.dispatch.voice, speech.Dispatch}, {c.medic, speech.Medic},
		{c.trooper, speech.Trooper}, {c.command.voice, speech.Command}, {c.lookout, speech.Lookout},
	}
	for i := 0; ; i++ {
		turn := turns[i%len(turns)]
		talking, cancel := context.WithTimeout(ctx, patience)
		if err := turn.say(talking, turn.clip); err != nil && ctx.Err() == nil {
			c.tell("%s, could not talk: %v", turn.name, err) // a visitor may hold the floor
		}
		cancel()
		select {
		case <-time.After(pause):
		case err := <-c.node.Failed():
			return err
		case <-ctx.Done():
			c.printf("\nEnding the calls and unkeying the radios.\n")
			return nil
		}
	}
}
