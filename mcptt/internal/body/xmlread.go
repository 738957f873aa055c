package body

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// element is a node of a parsed document. Its methods accept nil, the absent
// element, so that a path can be followed without a check at each step.
type element struct {
	name     string // without prefix
	attrs    []xml.Attr
	chars    []byte
	children []*element
}

func (e *element) is(name string) bool { return strings.EqualFold(e.name, name) }

// child follows a path of names, taking the first match at each step.
func (e *element) child(path ...string) *element {
	if e == nil || len(path) == 0 {
		return e
	}
	for _, c := range e.children {
		if c.is(path[0]) {
			return c.child(path[1:]...)
		}
	}
	return nil
}

// all returns the elements of a name at any depth, but not those inside a match.
func (e *element) all(name string) []*element {
	if e == nil {
		return nil
	}
	var found []*element
	for _, c := range e.children {
		if c.is(name) {
			found = append(found, c)
		} else {
			found = append(found, c.all(name)...)
		}
	}
	return found
}

// find returns the first element of a name at any depth.
func (e *element) find(name string) *element {
	if found := e.all(name); len(found) > 0 {
		return found[0]
	}
	return nil
}

// text returns the element's value, bare or inside wrappers such as mcpttURI.
func (e *element) text() string {
	if e == nil {
		return ""
	}
	if text := bytes.TrimSpace(e.chars); len(text) > 0 || len(e.children) == 0 {
		return string(text)
	}
	return e.children[0].text()
}

// attr returns an attribute as an element, so that both are read the same way.
func (e *element) attr(name string) *element {
	if e == nil {
		return nil
	}
	for _, a := range e.attrs {
		if a.Name.Space != "xmlns" && strings.EqualFold(a.Name.Local, name) {
			return &element{name: e.name + "/@" + name, chars: []byte(a.Value)}
		}
	}
	return nil
}

// parse builds the tree of a document and hands it to read.
func parse[T any](data []byte, rootName string, read func(*reader, *element) T) (T, error) {
	var r reader
	var document, none T
	root, err := parseTree(data)
	switch {
	case err != nil:
		r.err = err
	case !root.is(rootName):
		r.fail("the root element is %.40q", root.name)
	default:
		document = read(&r, root)
	}
	if r.err != nil {
		return none, fmt.Errorf("%s: %w", rootName, r.err)
	}
	return document, nil
}

func parseTree(data []byte) (*element, error) {
	if len(data) == 0 {
		return nil, ErrMissing
	}
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%w of %d octets", ErrTooLarge, MaxSize)
	}
	decoder := newDecoder(data)
	var tree treeBuilder
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil, fmt.Errorf("%w: no XML element", ErrMalformed)
		} else if err != nil {
			return nil, fmt.Errorf("%w: %.200s", ErrMalformed, err.Error())
		}
		if root, err := tree.add(token); root != nil || err != nil {
			return root, err
		}
	}
}

func newDecoder(data []byte) *xml.Decoder {
	var input io.Reader = bytes.NewReader(bytes.TrimPrefix(data, []byte("\ufeff")))
	if bytes.HasPrefix(data, []byte{0xff, 0xfe}) || bytes.HasPrefix(data, []byte{0xfe, 0xff}) {
		input = unicode.UTF16(unicode.BigEndian, unicode.ExpectBOM).NewDecoder().Reader(input)
	}
	decoder := xml.NewDecoder(input)
	decoder.CharsetReader = func(charset string, input io.Reader) (io.Reader, error) {
		switch strings.ToLower(charset) {
		case "iso-8859-1", "iso8859-1", "latin1", "latin-1", "windows-1252":
			return charmap.Windows1252.NewDecoder().Reader(input), nil
		case "utf8", "utf-16", "us-ascii", "ascii": // to be read this far, UTF-16 was converted above or never was
			return input, nil
		}
		return nil, errors.New("use UTF-8")
	}
	return decoder
}

type treeBuilder struct {
	open     []*element
	elements int
}

// add takes the next token, and returns the root once that is complete.
func (b *treeBuilder) add(token xml.Token) (*element, error) {
	last := len(b.open) - 1
	switch token := token.(type) {
	case xml.StartElement:
		return nil, b.start(&element{name: token.Name.Local, attrs: token.Attr})
	case xml.EndElement:
		if last == 0 {
			return b.open[0], nil
		}
		b.open = b.open[:last]
	case xml.CharData:
		if last >= 0 {
			b.open[last].chars = append(b.open[last].chars, token...)
		}
	case xml.Directive:
		return nil, fmt.Errorf("%w: a DOCTYPE is not allowed", ErrMalformed)
	}
	return nil, nil
}

func (b *treeBuilder) start(e *element) error {
	if e.is("EncryptedData") || strings.EqualFold(e.attr("type").text(), "Encrypted") {
		return fmt.Errorf("%.40s: %w", e.name, ErrEncrypted)
	}
	if b.elements++; b.elements > MaxElements {
		return fmt.Errorf("%w of %d elements", ErrTooLarge, MaxElements)
	}
	if len(b.open) == MaxDepth {
		return fmt.Errorf("%w of %d levels of nesting", ErrTooLarge, MaxDepth)
	}
	if len(b.open) > 0 {
		parent := b.open[len(b.open)-1]
		if len(parent.children) == MaxList {
			return fmt.Errorf("%.40s is %w of %d entries", parent.name, ErrTooLarge, MaxList)
		}
		parent.children = append(parent.children, e)
	}
	b.open = append(b.open, e)
	return nil
}
