package configs

import (
	"errors"
	"strings"
	"testing"
)

const (
	town  = "{name: town, type: dvm, address: 127.0.0.1:62031, peer_id: 1, password: x, radio_id: 7000}"
	hill  = "{name: hill, type: usrp, address: 127.0.0.1:32001, listen: 127.0.0.1:34001}"
	links = "links: [" + town + ", " + hill + "]\n"
)

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ text, key, says string }{
		{"domain: b.example", "domain", "already given on line 1"},
		{"---\ndomain: b.example", "", "second YAML document"},
		{"data_dir:\u00A0x\nlog: {}", "", "line 2 has a no-break space"},
		{"log: {level: loud}", "log.level", "not one of"},
		{"sip: {partner_timeout: 5}", "sip.partner_timeout", "not a duration"},
		{"sip: {listen: [sctp://127.0.0.1:1]}", "sip.listen[0]", "not HOST:PORT"},
		{"sip: {listen: [tls://127.0.0.1:5061]}", "sip.listen[0]", "needs sip.tls.cert"},
		{"sip: {tls: {cert: a.pem}}", "sip.tls.key", "required with cert"},
		{"sip: {psi: {controlling: nobody}}", "sip.psi.controlling", "not a SIP URI"},
		{"sip: {psi: {controlling: 'sip:participating@a.example'}}", "sip.psi", "must differ"},
		{"media: {ports: 3000-2000}", "media.ports", "rising range"},
		{"media: {address: localhost}", "media.address", "not an IP address"},
		{"ims: {trusted: [core]}", "ims.trusted[0]", "or IP:PORT"},
		{"store: {username: me}", "store.etcd", "required"},
		{"store: {etcd: ['http://192.0.2.1:2379'], tls: {ca: ca.pem}}", "store.etcd[0]", "https"},
		{"api: {tokens: [{name: a}]}", "api.tokens[0].token", "required"},
		{"api: {tokens: [{token: {env: CROSSPATCH_UNSET}}]}", "api.tokens[0].token", "CROSSPATCH_UNSET is not set"},
		{"api: {tokens: [{token: {file: absent}}]}", "api.tokens[0].token", "no such file"},
		{links + "api: {tokens: [{role: admin, token: x, links: [town]}]}", "api.tokens[0].links", "only a console's"},
		{"api: {tokens: [{role: console, token: x, links: [town]}]}", "api.tokens[0].links[0]", "no link named"},

		{"users: {id: sip:a@a.example}", "users", "takes a list"},
		{"users: [{id: alice}]", "users[0].id", "sip:name@domain"},
		{"users: [{id: sip:a@b.example}]", "users[0].id", "not our domain"},
		{"users: [{id: sip:a@b.example, password: x}]\npartners: [{domain: b.example, address: 'tcp://127.0.0.1:5080'}]", "users[0].id", "only name and radio_id"},
		{"users: [{id: 'sip:*@a.example'}]", "users[0].id", "every user"},
		{"users: [{id: sip:controlling@a.example}]", "users[0].id", "PSI"},
		{"users: [{id: sip:a@a.example}, {id: sip:a@A.example}]", "users[1].id", "already given at users[0].id"},
		{"users: [{id: sip:a@a.example, radio_id: 1}, {id: sip:b@a.example, radio_id: 1}]", "users[1].radio_id", "belongs to user sip:a@"},
		{"users: [{id: sip:a@a.example, radio_id: 16777216}]", "users[0].radio_id", "above"},
		{"users: [{id: sip:a@a.example, allow: [fly]}]", "users[0].allow[0]", "not one of"},
		{"users: [{id: sip:a@a.example, allow: [regroup], deny: [regroup]}]", "users[0].deny[0]", "also in allow"},
		{`users: [{id: sip:a@a.example, name: "A\r\nVia: x"}]`, "users[0].name", "control character"},
		{links + "users: [{id: sip:a@a.example, radio_id: 7000}]", "users[0].radio_id", "belongs to link town"},
		{links + "users: [{id: sip:town-12@a.example}]", "users[0].id", "form of a radio's"},
		{links + "users: [{id: sip:town-tg12@a.example}]", "users[0].id", "form of a radio's"},

		{"users: [{id: sip:a@a.example}]\ngroups: [{id: sip:a@a.example}]", "groups[0].id", "belongs to user"},
		{"groups: [{id: sip:g@a.example, members: [sip:a@b.example]}]", "groups[0].members[0]", "nor a partner's"},
		{"groups: [{id: sip:g@a.example, talkgroups: [{link: town, id: 1}]}]", "groups[0].talkgroups[0].link", "no link named"},
		{links + "groups: [{id: sip:g@a.example, talkgroups: [{link: hill, id: 2}]}]", "groups[0].talkgroups[0].id", "analog"},
		{links + "groups: [{id: sip:g@a.example, talkgroups: [{link: town, id: 65536}]}]", "groups[0].talkgroups[0].id", "P25"},
		{links + "groups: [{id: sip:g@a.example, talkgroups: [{link: hill}]}, {id: sip:h@a.example, talkgroups: [{link: hill}]}]", "groups[1].talkgroups[0]", "belongs to group sip:g@"},
		{links + "radios: [{link: town, id: 1}, {link: town, id: 1}]", "radios[1].id", "already given"},
		{links + "users: [{id: sip:a@a.example}]\nradios: [{link: town, id: 1, mcptt_id: sip:a@a.example}]", "radios[0].mcptt_id", "belongs to user"},
		{"regroup_mappings: [{regroup: sip:r@a.example}]", "regroup_mappings[0].name", "needs a name"},
		{"regroup_mappings: [{name: a, patch: X}, {name: b, patch: x}]", "regroup_mappings[1].patch", "belongs to regroup mapping a"},
		{"groups: [{id: sip:g@a.example}]\nregroup_mappings: [{name: a, regroup: sip:g@a.example}]", "regroup_mappings[0].regroup", "ID of its own"},

		{"links: [{name: Town, type: custom}]", "links[0].name", "lower-case"},
		{"links: [{name: a, type: custom}, {name: a, type: custom}]", "links[1].name", "already given"},
		{"links: [{name: a, type: dmr, peer_id: 1}]", "links[0].type", "not one of"},
		{"links: [{name: a, type: custom, gain: {in: 90}}]", "links[0].gain", "dB"},
		{"links: [{name: a, type: dvm, address: 'x:1', password: x}]", "links[0].peer_id", "required"},
		{"links: [" + town + ", {name: b, type: dvm, address: localhost:62031, peer_id: 1, password: x}]", "links[1].peer_id", "already given"},

		{"links: [" + town + ", {name: b, type: dvm, address: localhost:62031, peer_id: 2, password: x}]\n" +
			"groups: [{id: sip:g@a.example, talkgroups: [{link: town, id: 1}, {link: b, id: 1}]}]", "groups[0].talkgroups[1]", "loop"},
		{"links: [" + hill + ", {name: b, type: usrp, address: 127.0.0.1:34001, listen: ':0'}]", "links[1].address", "our own links[0].listen"},
		{"sip: {listen: [udp://0.0.0.0:5060]}\nlinks: [{name: b, type: bsi, address: 127.0.0.1, listen: 127.0.0.1:0}]", "links[0].address", "our own sip.listen[0]"},
		{"partners: [{domain: a.example, address: 192.0.2.1}]", "partners[0].domain", "our own domain"},
		{"partners: [{domain: b.example, address: tcp://localhost:5060}]", "partners[0].address", "our own sip.listen[1]"},
		{"api: {listen: ':5060'}", "api.listen", "already used by sip.listen[1]"},
		{"links: [{name: b, type: bsi, address: 192.0.2.1, listen: 127.0.0.1:8080}]", "links[0].listen", "already used by api.listen"},
	} {
		_, err := Parse([]byte("domain: a.example\n" + c.text))
		problems, _ := errors.AsType[Problems](err)
		if len(problems) != 1 || problems[0].Key != c.key || problems[0].Line < 2 || !strings.Contains(problems[0].Message, c.says) {
			t.Errorf("%s\ngave: %v\nwant: %s: …%s…", c.text, err, c.key, c.says)
		}
	}
}

func TestWhatTheAPIMayMakeLaterOnlyWarns(t *testing.T) {
	c := mustParse(t, `domain: a.example
partners: [{domain: b.example, address: 192.0.2.1}]
links: [{name: town, type: custom, preconfigured_group: sip:later@a.example}]
users: [{id: sip:engine-1@a.example}]
radios: [{link: town, id: 1, mcptt_id: sip:truck@a.example}]
groups:
  - id: sip:g@a.example
    members: [sip:engine-1@a.example, sip:town-9@a.example, sip:truck@a.example, sip:x@b.example, sip:*@a.example, sip:typo@a.example]
`)
	want := "line 3: links[0].preconfigured_group: there is no group sip:later@a.example\n" +
		"line 8: groups[0].members[5]: there is no user sip:typo@a.example"
	if got := c.Warnings().Error(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
