package xcap

import (
	"encoding/xml"
	"fmt"
	"strconv"
	"time"
)

// element is a node for encoding/xml, which escapes all text. A name carries
// its own prefix, since that is the only way to have the package write one.
type element struct {
	XMLName  xml.Name
	Attrs    []xml.Attr `xml:",any,attr"`
	Text     string     `xml:",chardata"`
	Children []element
}

func node(name string, children ...element) element {
	return element{XMLName: xml.Name{Local: name}, Children: children}
}

func leaf[V ~string | ~int | ~uint8 | bool](name string, value V) element {
	return element{XMLName: xml.Name{Local: name}, Text: fmt.Sprint(value)}
}

// duration writes an xs:duration.
func duration(name string, d time.Duration) element {
	return leaf(name, "PT"+strconv.FormatFloat(d.Seconds(), 'f', -1, 64)+"S")
}

func (e element) with(attribute, value string) element {
	e.Attrs = append(e.Attrs, xml.Attr{Name: xml.Name{Local: attribute}, Value: value})
	return e
}

func (e *element) add(children ...element) { e.Children = append(e.Children, children...) }

func (e *element) addIf(wanted bool, child element) {
	if wanted {
		e.add(child)
	}
}

func (e element) document() []byte {
	data, _ := xml.Marshal(e) // only an element with no name could fail
	return append([]byte(xml.Header), data...)
}

// ruleset is an RFC 4745 policy of one rule.
func ruleset(id string, conditions []element, actions ...element) element {
	return node("cp:ruleset", node("cp:rule", node("cp:conditions", conditions...), node("cp:actions", actions...)).with("id", id)).
		with("xmlns:cp", "urn:ietf:params:xml:ns:common-policy")
}
