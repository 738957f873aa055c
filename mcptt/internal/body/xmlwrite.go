package body

import (
	"bytes"
	"encoding/xml"
	"strconv"
)

// writer builds a document on one line, since the MCOP client ends a part at a
// blank line. encoding/xml cannot write the prefixes that peers expect.
// Attributes are given as name and value in turn; empty ones are left out.
type writer struct {
	out  bytes.Buffer
	open []string
}

func newDocument(root, namespace string, attrs ...string) *writer {
	w := new(writer)
	w.out.Grow(512)
	w.out.WriteString(`<?xml version="1.0" encoding="UTF-8"?>` + "\r\n")
	w.start(root, append([]string{"xmlns", namespace}, attrs...)...)
	return w
}

func (w *writer) tag(name string, attrs []string, end string) {
	w.out.WriteString("<" + name)
	for i := 0; i < len(attrs); i += 2 {
		if attrs[i+1] != "" {
			w.out.WriteString(" " + attrs[i] + `="`)
			w.escape(attrs[i+1])
			w.out.WriteByte('"')
		}
	}
	w.out.WriteString(end)
}

func (w *writer) escape(text string) {
	_ = xml.EscapeText(&w.out, []byte(text)) // a Buffer does not fail
}

func (w *writer) start(name string, attrs ...string) {
	w.tag(name, attrs, ">")
	w.open = append(w.open, name)
}

func (w *writer) end() {
	last := len(w.open) - 1
	w.out.WriteString("</" + w.open[last] + ">")
	w.open = w.open[:last]
}

func (w *writer) empty(name string, attrs ...string) { w.tag(name, attrs, "/>") }

// leaf writes an element with text, or nothing if there is no text.
func (w *writer) leaf(name, text string, attrs ...string) {
	if text != "" {
		w.start(name, attrs...)
		w.escape(text)
		w.end()
	}
}

// wrapped writes a leaf inside another element, or nothing if there is no text.
func (w *writer) wrapped(outer, inner, text string, attrs ...string) {
	if text != "" {
		w.start(outer, attrs...)
		w.leaf(inner, text)
		w.end()
	}
}

// part closes what is open and returns the document.
func (w *writer) part(t Type) Part {
	for len(w.open) > 0 {
		w.end()
	}
	return Part{Type: t, Data: w.out.Bytes()}
}

func writeIDs[ID ~string](w *writer, list, entry string, ids []ID) {
	if len(ids) == 0 {
		return
	}
	w.start(list)
	for _, id := range ids {
		w.leaf(entry, string(id))
	}
	w.end()
}

func decimal[N ~uint8 | ~uint16 | ~uint32 | ~int64](n N) string {
	return strconv.FormatInt(int64(n), 10)
}
