package configs

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
)

// A value is YAML reduced to what the schema needs: anchors and merges are
// resolved, and a scalar is its text as written, so that a password of 0123 keeps its zero.
type value struct {
	shape shape
	line  int
	text  string
	items []*value
	pairs []pair
}

type shape string

const (
	nothing shape = "nothing"
	scalar  shape = "a single value"
	list    shape = "a list"
	mapping shape = "keys and values"
	// unusable is what has been reported already.
	unusable shape = "unusable"
)

type pair struct {
	key   string
	line  int
	value *value
}

func (v *value) get(key string) *value {
	for _, p := range v.pairs {
		if p.key == key {
			return p.value
		}
	}
	return nil
}

// quoted finds what the parser's messages cite from the file, which may be a secret.
var quoted = regexp.MustCompile(`\s*(".*"|'.{2,}')`)

// Between braces the parser splits sip:alice at its colon, where YAML 1.2 §7.3.3 does not. So a
// colon that ends no key, plain or quoted, is hidden from it behind a Unicode noncharacter.
const hiddenColon = "\uFDD0"

func hideColons(text string) string {
	var out strings.Builder
	for i := range len(text) {
		inWord := i > 0 && i+1 < len(text) && !strings.ContainsAny(text[i-1:i], `"'`) && !strings.ContainsAny(text[i+1:i+2], " \t\n,[]{}")
		if text[i] == ':' && inWord {
			out.WriteString(hiddenColon)
		} else {
			out.WriteByte(text[i])
		}
	}
	return out.String()
}

func showColons(text string) string { return strings.ReplaceAll(text, hiddenColon, ":") }

// readYAML returns nil if the text is not one YAML document.
func readYAML(r report, text string) (root *value) {
	reader := yamlReader{report: r, anchors: map[string]*value{}}
	defer func() {
		if recover() != nil { // the parser panics on some malformed input
			reader.failAt(0, "it is not valid YAML")
			root = nil
		}
	}()
	file, err := parser.ParseBytes([]byte(hideColons(text)), 0, parser.AllowDuplicateMapKey())
	if syntax, ok := errors.AsType[yaml.Error](err); ok {
		advice := "; indent with spaces, and quote a value that holds punctuation"
		if before, _, pasted := strings.Cut(text, "\u00A0"); pasted {
			advice = fmt.Sprintf("; line %d has a no-break space, which YAML does not take for a space", strings.Count(before, "\n")+1)
		}
		reader.failAt(syntax.GetToken().Position.Line, "it is not valid YAML: "+quoted.ReplaceAllString(syntax.GetMessage(), "")+advice)
		return nil
	} else if err != nil {
		reader.failAt(0, "it is not valid YAML")
		return nil
	}
	root = &value{shape: nothing}
	for _, document := range file.Docs {
		if _, isDirective := document.Body.(*ast.DirectiveNode); document.Body == nil || isDirective {
			continue
		}
		next := reader.reduce(document.Body)
		if root.shape != nothing {
			reader.failAt(next.line, "a second YAML document starts here; remove the --- above it")
			return nil
		}
		root = next
	}
	return root
}

type yamlReader struct {
	report
	anchors map[string]*value
}

func (y yamlReader) failAt(line int, message string) *value {
	y.errors = append(y.errors, Problem{File: y.file, Line: line, Message: message})
	return &value{shape: unusable, line: line}
}

func (y yamlReader) reduce(node ast.Node) *value {
	v := &value{shape: scalar, line: node.GetToken().Position.Line}
	switch n := node.(type) {
	case *ast.NullNode:
		v.shape = nothing
	case *ast.AnchorNode:
		v = y.reduce(n.Value)
		y.anchors[n.Name.GetToken().Value] = v
		if v.shape == nothing {
			return y.failAt(v.line, "an anchor has no value; quote a value that starts with &")
		}
	case *ast.AliasNode:
		if anchored := y.anchors[n.Value.GetToken().Value]; anchored != nil {
			return anchored
		}
		return y.failAt(v.line, "an alias has no anchor above it; quote a value that starts with *")
	case *ast.TagNode:
		return y.failAt(v.line, "YAML tags are not used here; quote a value that starts with !")
	case *ast.SequenceNode:
		v.shape = list
		for _, item := range n.Values {
			v.items = append(v.items, y.reduce(item))
		}
	case *ast.MappingNode:
		y.reducePairs(v, n.Values...)
	case *ast.MappingValueNode:
		y.reducePairs(v, n)
	case *ast.LiteralNode:
		v.text = showColons(n.Value.Value)
	default:
		v.text = showColons(node.GetToken().Value)
	}
	return v
}

func (y yamlReader) reducePairs(v *value, nodes ...*ast.MappingValueNode) {
	v.shape = mapping
	var merged []*value
	for _, n := range nodes {
		key, content := n.Key.GetToken(), y.reduce(n.Value)
		switch {
		case !n.Key.IsMergeKey():
			v.pairs = append(v.pairs, pair{showColons(key.Value), key.Position.Line, content})
		case content.shape == list:
			merged = append(merged, content.items...)
		default:
			merged = append(merged, content)
		}
	}
	for _, other := range merged {
		if other.shape != mapping && other.shape != unusable {
			y.failAt(other.line, "only keys and values can be merged with <<")
		}
		for _, p := range other.pairs {
			if v.get(p.key) == nil {
				v.pairs = append(v.pairs, p)
			}
		}
	}
}
