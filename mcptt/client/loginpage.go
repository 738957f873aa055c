package client

import (
	"bytes"
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// loginPage is what a provider's page holds, of the form with a password in it.
type loginPage struct {
	source             response
	alert              string // what the page says is wrong
	action             *url.URL
	values             url.Values
	username, password string // the names of the fields
}

func readLoginPage(res response) loginPage {
	page := loginPage{source: res}
	root, err := html.Parse(bytes.NewReader(res.data))
	if err != nil {
		return page
	}
	for n := range root.Descendants() {
		switch {
		case attribute(n, "role") == "alert":
			page.alert = textOf(n)
		case n.Type == html.ElementNode && n.Data == "form" && page.password == "":
			page.readForm(n)
		}
	}
	return page
}

func (p *loginPage) readForm(form *html.Node) {
	p.action, _ = p.source.url.Parse(attribute(form, "action"))
	p.values, p.username = url.Values{}, ""
	for n := range form.Descendants() {
		name := attribute(n, "name")
		if n.Data != "input" || name == "" {
			continue
		}
		switch strings.ToLower(attribute(n, "type")) {
		case "hidden":
			p.values.Add(name, attribute(n, "value"))
		case "password":
			p.password = name
		case "", "text", "email":
			p.username = cmp.Or(p.username, name)
		}
	}
}

func (p *loginPage) fill(username, password string) error {
	switch from := p.source.url; {
	case p.username == "" || p.password == "":
		return fmt.Errorf("the provider shows no form with a name and a password: %s", cmp.Or(p.alert, p.source.status))
	case p.action == nil || p.action.Scheme != from.Scheme || p.action.Host != from.Host:
		return fmt.Errorf("the form at %s would send the password elsewhere", from.Host)
	}
	p.values.Set(p.username, username)
	p.values.Set(p.password, password)
	return nil
}

func attribute(n *html.Node, name string) string {
	if i := slices.IndexFunc(n.Attr, func(a html.Attribute) bool { return a.Key == name }); i >= 0 {
		return n.Attr[i].Val
	}
	return ""
}

func textOf(n *html.Node) string {
	var words []string
	for inner := range n.Descendants() {
		if inner.Type == html.TextNode {
			words = append(words, strings.Fields(inner.Data)...)
		}
	}
	return strings.Join(words, " ")
}
