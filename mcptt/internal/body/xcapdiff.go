package body

// XCAPDiff tells a client which of its documents have changed (RFC 5874).
type XCAPDiff struct {
	Root      string
	Documents []DocumentChange
}

// DocumentChange is one document's change. Without NewETag it was removed.
type DocumentChange struct {
	Path         string // exactly as subscribed to
	PreviousETag string
	NewETag      string
}

// Part writes the document.
func (d XCAPDiff) Part() Part {
	w := newDocument("xcap-diff", "urn:ietf:params:xml:ns:xcap-diff", "xcap-root", d.Root)
	for _, change := range d.Documents {
		w.empty("document", "sel", change.Path, "new-etag", change.NewETag, "previous-etag", change.PreviousETag)
	}
	return w.part(TypeXCAPDiff)
}

// ParseXCAPDiff reads an xcap-diff document, without any patches in it.
func ParseXCAPDiff(data []byte) (XCAPDiff, error) {
	return parse(data, "xcap-diff", func(r *reader, root *element) XCAPDiff {
		d := XCAPDiff{Root: root.attr("xcap-root").text()}
		for _, e := range root.all("document") {
			d.Documents = append(d.Documents, DocumentChange{
				Path:         r.need(e.attr("sel"), "document/@sel").text(),
				PreviousETag: e.attr("previous-etag").text(),
				NewETag:      e.attr("new-etag").text(),
			})
		}
		return d
	})
}
