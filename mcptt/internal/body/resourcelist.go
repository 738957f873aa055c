package body

// ResourceList returns an RFC 4826 list of recipients (RFC 5366): the called
// user of a private call, the groups of an alias binding, or documents to watch.
func ResourceList[Entry ~string](entries ...Entry) Part {
	w := newDocument("resource-lists", "urn:ietf:params:xml:ns:resource-lists")
	w.start("list")
	for _, entry := range entries {
		w.empty("entry", "uri", string(entry))
	}
	part := w.part(TypeResourceList)
	part.Disposition = "recipient-list"
	return part
}

// ParseResourceList reads the entries of all the lists in a document as IDs.
func ParseResourceList[ID ~string](data []byte) ([]ID, error) {
	return parse(data, "resource-lists", func(r *reader, root *element) []ID {
		return readIDs[ID](r, entryURIs(r, root))
	})
}

// ParseResourcePaths reads the entries as they stand, for a list of XCAP documents.
func ParseResourcePaths(data []byte) ([]string, error) {
	return parse(data, "resource-lists", func(r *reader, root *element) (paths []string) {
		for _, uri := range entryURIs(r, root) {
			paths = append(paths, uri.text())
		}
		return paths
	})
}

func entryURIs(r *reader, root *element) (uris []*element) {
	for _, entry := range root.all("entry") {
		if uri := r.need(entry.attr("uri"), "entry/@uri"); uri != nil {
			uris = append(uris, uri)
		}
	}
	return uris
}
