package terminal

import (
	"context"
	"fmt"
	"strings"
)

// A command's usage says what it takes: [OPTIONAL], MANY..., or a FILE, which is the rest of the line.
type command struct {
	usage, purpose string
	run            func(t *terminal, ctx context.Context, args []string) error
	slow           bool // it takes as long as it takes
}

func commands() []command {
	return []command{
		{usage: "affiliate [GROUP...]", purpose: "make these the client's groups; none leaves them all", run: (*terminal).affiliate},
		{usage: "call GROUP", purpose: "start or join a group call", run: (*terminal).callGroup},
		{usage: "private USER", purpose: "call one user", run: (*terminal).callUser},
		{usage: "emergency GROUP", purpose: "start an emergency call, or make the group's call one", run: (*terminal).emergency},
		{usage: "cancel-emergency GROUP", purpose: "end the group's emergency", run: (*terminal).cancelEmergency},
		{usage: "talk FILE", purpose: "take the floor and play a WAV file", run: (*terminal).talk, slow: true},
		{usage: "record [FILE]", purpose: "write what is heard to a WAV file; no file stops it", run: (*terminal).record},
		{usage: "listen [TIME]", purpose: "wait until a talker has been heard, for at most 30s or TIME", run: (*terminal).listen, slow: true},
		{usage: "hangup", purpose: "leave the call", run: (*terminal).hangUp},
		{usage: "alert GROUP", purpose: "raise an emergency alert", run: (*terminal).alert},
		{usage: "cancel-alert GROUP [USER]", purpose: "cancel one's own alert, or another's", run: (*terminal).cancelAlert},
		{usage: "regroup ID PRECONFIGURED GROUP...", purpose: "join groups under a new ID", run: (*terminal).regroup},
		{usage: "regroup-users ID PRECONFIGURED USER...", purpose: "join users under a new ID", run: (*terminal).regroupUsers},
		{usage: "unregroup ID", purpose: "remove a regroup", run: (*terminal).unregroup},
		{usage: "status", purpose: "show affiliations, calls and regroups", run: (*terminal).status},
		{usage: "groups", purpose: "list the groups in the user's profile, and watch their documents", run: (*terminal).groups},
		{usage: "document NAME", purpose: "print initial, device, profile, service or a group's document", run: (*terminal).document},
		{usage: "wait TIME", purpose: "show events for a time, such as 10s", run: (*terminal).wait, slow: true},
		{usage: "help", purpose: "list the commands", run: func(t *terminal, _ context.Context, _ []string) error { t.write(Help()); return nil }},
		{usage: "quit", purpose: "log off", run: func(*terminal, context.Context, []string) error { return errQuit }},
	}
}

// Help lists the commands.
func Help() string {
	var text strings.Builder
	for _, c := range commands() {
		fmt.Fprintf(&text, "  %-39s %s\n", c.usage, c.purpose)
	}
	return text.String() + "\nAn ID may be shortened: fire is sip:fire@ the user's own domain.\n"
}

// parse returns no command for an empty line or a comment.
func parse(line string) (*command, []string, error) {
	words := strings.Fields(line)
	if len(words) == 0 || strings.HasPrefix(words[0], "#") {
		return nil, nil, nil
	}
	for _, c := range commands() {
		usage, args := strings.Fields(c.usage), words[1:]
		if usage[0] != words[0] {
			continue
		}
		if strings.Contains(c.usage, "FILE") && len(args) > 0 {
			args = []string{strings.Trim(strings.TrimSpace(strings.TrimSpace(line)[len(words[0]):]), `"'`)}
		}
		most := len(usage) - 1
		if len(args) < most-strings.Count(c.usage, "[") || len(args) > most && !strings.Contains(c.usage, "...") {
			return nil, nil, fmt.Errorf("%q: the usage is %q", line, c.usage)
		}
		return &c, args, nil
	}
	return nil, nil, fmt.Errorf("there is no command %q; help lists them", words[0])
}

func (t *terminal) do(ctx context.Context, line string) error {
	c, args, err := parse(line)
	if c == nil {
		return err
	}
	if !c.slow {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, patience)
		defer cancel()
	}
	if err := c.run(t, ctx, args); err != nil {
		return fmt.Errorf("%s: %w", strings.TrimSpace(line), explain(err))
	}
	return nil
}

// id spells out a short name.
func (t *terminal) id(name string) string {
	name, domain, given := strings.Cut(strings.TrimPrefix(name, "sip:"), "@")
	if !given {
		_, domain, _ = strings.Cut(t.client.User(), "@")
	}
	return "sip:" + name + "@" + strings.ToLower(domain)
}

func (t *terminal) ids(names []string) (ids []string) {
	for _, name := range names {
		ids = append(ids, t.id(name))
	}
	return ids
}
