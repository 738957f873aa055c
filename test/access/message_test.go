package access

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// message is a SIP message from the node.
type message struct {
	t    testing.TB
	text string
}

func (m message) header(name string) string {
	_, rest, _ := strings.Cut(m.text, "\r\n"+name+": ")
	value, _, _ := strings.Cut(rest, "\r\n")
	return value
}

func (m message) find(pattern string) string {
	return append(regexp.MustCompile(pattern).FindStringSubmatch(m.text), "", "")[1]
}

func (m message) method() string {
	method, _, _ := strings.Cut(m.text, " ")
	return method
}

// status is zero in a request.
func (m message) status() int {
	status, _ := strconv.Atoi(strings.TrimPrefix(m.text, "SIP/2.0 ")[:3])
	return status
}

// outcome is the status and the MCPTT warning: its code, or the reason that code 100 gives.
func (m message) outcome() string {
	warning := strings.TrimPrefix(m.find(`Warning: 399 \S+ "(100 [^"]*|\d{3})`), "100 function not allowed due to ")
	return strings.TrimSpace(fmt.Sprint(m.status(), " ", warning))
}

func (m message) is(status int) message {
	m.t.Helper()
	if m.status() != status {
		m.t.Fatalf("want %d, got:\n%.2000s", status, m.text)
	}
	return m
}

func (m message) has(text string) message {
	m.t.Helper()
	if !strings.Contains(m.text, text) {
		m.t.Fatalf("want %q in:\n%.2000s", text, m.text)
	}
	return m
}

// session is the identity of the call that a 200 accepts.
func (m message) session() string { return m.find(`Contact: <([^>]*)`) }

// within returns a request in the dialog that a 200 begins.
func (m message) within(method string, parts ...part) request {
	return request{method: method, uri: m.session(), to: m.header("To"), callID: m.header("Call-ID"), content: content{parts: parts}}
}

type request struct {
	method, uri string
	content
	// These are made up if left out.
	to, callID, via, branch string
	seq                     int64
}

func (r request) with(headers ...string) request {
	r.headers = slices.Concat(r.headers, headers)
	return r
}

type content struct {
	headers []string
	parts   []part
}

// part is a body. Its type follows application/.
type part struct{ kind, text string }

// after completes a message that begins with head.
func (c content) after(head string) string {
	var body strings.Builder
	lines := append([]string{head}, c.headers...)
	if len(c.parts) == 1 {
		lines = append(lines, "Content-Type: application/"+c.parts[0].kind)
		body.WriteString(c.parts[0].text)
	} else if len(c.parts) > 1 {
		lines = append(lines, "Content-Type: multipart/mixed;boundary=b")
		for _, p := range c.parts {
			fmt.Fprintf(&body, "--b\r\nContent-Type: application/%s\r\n\r\n%s\r\n", p.kind, p.text)
		}
		body.WriteString("--b--\r\n")
	}
	return fmt.Sprintf("%s\r\nContent-Length: %d\r\n\r\n%s", strings.ReplaceAll(strings.Join(lines, "\n"), "\n", "\r\n"), body.Len(), &body)
}

func compose(method, uri string, parts ...part) request {
	return request{method: method, uri: uri, content: content{parts: parts}}
}

// elements writes pairs of a name and a value.
func elements(pairs ...string) (text string) {
	for pair := range slices.Chunk(pairs, 2) {
		text += fmt.Sprintf("<%s>%s</%[1]s>", pair[0], pair[1])
	}
	return text
}

// Elements of mcptt-info.
const target, caller, callingGroup, kind = "mcptt-request-uri", "mcptt-calling-user-id", "mcptt-calling-group-id", "session-type"

func info(pairs ...string) part {
	return part{"vnd.3gpp.mcptt-info+xml", elements("mcpttinfo", elements("mcptt-Params", elements(pairs...)))}
}

func presence(entity, tuple, status string) part {
	return part{"pidf+xml", fmt.Sprintf(`<presence entity=%q><tuple id=%q><status>%s</status></tuple></presence>`, entity, tuple, status)}
}

func resources(uri string) part {
	return part{"resource-lists+xml", fmt.Sprintf(`<resource-lists><list><entry uri=%q/></list></resource-lists>`, uri)}
}

// regroup lists members of one kind: group or user.
func regroup(action, id, kind string, members ...string) part {
	list := "<" + kind + ">" + strings.Join(members, "</"+kind+"><"+kind+">") + "</" + kind + ">"
	return part{"vnd.3gpp.mcptt-regroup+xml", elements("mcpttregroup",
		elements("preconfigured-group", incident, "mcptt-regroup-uri", id, kind+"s-for-regroup", list, "regroup-action", action))}
}

func registration(user string) request {
	return request{method: "REGISTER", uri: "sip:" + county, to: "<" + user + ">"}
}

const forever = "Expires: 4294967295"

func publication(uri string, parts ...part) request {
	return compose("PUBLISH", uri, parts...).with("Event: presence", forever)
}

func subscription(uri, event string, parts ...part) request {
	return compose("SUBSCRIBE", uri, parts...).with("Event: "+event, forever)
}

func affiliation(user string, groups ...string) request {
	status := `<affiliation group="` + strings.Join(groups, `"/><affiliation group="`) + `"/>`
	return publication(participating, info(target, user), presence(user, "phone", status))
}

// remoteAffiliation is a partner's, of its user to our group.
func remoteAffiliation(user, group string) request {
	return publication(controlling, info(target, group, caller, user), presence(group, user, `<affiliation client="phone"/>`))
}
