package body

import "regexp"

// Filter is the RFC 4661 document that narrows a presence subscription to one tuple (§9.3.2).
type Filter struct {
	Tuple string // a client ID, or toward a group's owner an MCPTT ID
}

// Part writes the document.
func (f Filter) Part() Part {
	w := newDocument("filter-set", "urn:ietf:params:xml:ns:simple-filter")
	w.start("ns-bindings")
	w.empty("ns-binding", "prefix", "pidf", "urn", pidfNamespace)
	w.end()
	w.start("filter", "id", "tuple")
	w.wrapped("what", "include", `//pidf:presence/pidf:tuple[@id="`+f.Tuple+`"]`)
	return w.part(TypeFilter)
}

var tuplePattern = regexp.MustCompile(`tuple\s*\[\s*@id\s*=\s*(?:"([^"]+)"|'([^']+)')\s*\]`)

// ParseFilter reads a simple-filter document. Selecting a tuple is the only filter that MCPTT uses.
func ParseFilter(data []byte) (Filter, error) {
	return parse(data, "filter-set", func(r *reader, root *element) Filter {
		for _, include := range root.all("include") {
			if match := tuplePattern.FindStringSubmatch(include.text()); match != nil {
				return Filter{Tuple: match[1] + match[2]}
			}
		}
		r.fail("no include selects a tuple by its id")
		return Filter{}
	})
}
