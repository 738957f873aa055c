package imports

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

var rulesKey = regexp.MustCompile(`(?m)^ *["']?groupVoice["']? *:`)

func isRules(text string) bool {
	return strings.Contains(text, "groupVoice") && rulesKey.MatchString(text)
}

// rule is what we use of an entry in DVM's talkgroup_rules.yml.
type rule struct {
	Name scalar `yaml:"name"`
	// Alias is a grouping, not a name to show.
	Alias  scalar `yaml:"alias"`
	Config struct {
		Active scalar `yaml:"active"`
	} `yaml:"config"`
	Source struct {
		TGID scalar `yaml:"tgid"`
		Slot scalar `yaml:"slot"`
	} `yaml:"source"`
}

// scalar keeps a value as it is written, so that 0101 is not octal and a name
// such as 1.10 stays one.
type scalar cell

// UnmarshalYAML implements yaml.NodeUnmarshaler.
func (s *scalar) UnmarshalYAML(node ast.Node) error {
	s.line = node.GetToken().Position.Line
	switch node := node.(type) {
	case *ast.AnchorNode:
		return s.UnmarshalYAML(node.Value)
	case *ast.NullNode:
	case *ast.LiteralNode:
		s.value = tidy(node.Value.Value)
	case ast.ScalarNode:
		s.value = tidy(node.GetToken().Value)
	default:
		return &RowError{Line: s.line, Value: tidy(node.String()), Err: fmt.Errorf("%w: a single value is expected", ErrMalformed)}
	}
	return nil
}

func (s scalar) named(column string) cell {
	s.column = column
	return cell(s)
}

func readRules(text string, found *list[Talkgroup]) error {
	var file struct {
		GroupVoice []rule `yaml:"groupVoice"`
	}
	if err := checkTokens(text); err != nil {
		return err
	}
	if err := yaml.Unmarshal([]byte(text), &file); err != nil {
		return rulesError(text, err)
	}
	slots := map[uint32]string{}
	for i, r := range file.GroupVoice {
		tgid := r.Source.TGID.named("source.tgid")
		if tgid.value == "" {
			tgid.line = max(tgid.line, r.Name.line, r.Alias.line, r.Config.Active.line, r.Source.Slot.line, 1)
			return tgid.fail(fmt.Errorf("%w: entry %d of groupVoice has no talkgroup ID", ErrMalformed, i+1))
		}
		id, err := tgid.id()
		if err != nil {
			return err
		}
		if id > math.MaxUint16 {
			continue // only DMR has such IDs, and DVM's stock rules list its all-call
		}
		active, err := r.Config.Active.named("config.active").flag(true)
		if err != nil {
			return err
		}
		// DMR has the same ID on both slots. P25 has no slots, so that is one
		// talkgroup: the first names it, and either makes it active.
		if slot, seen := slots[id]; seen && slot != r.Source.Slot.value {
			first := &found.entries[found.seen[id].index]
			first.Active = first.Active || active
			continue
		}
		slots[id] = r.Source.Slot.value
		talkgroup := Talkgroup{Line: tgid.line, ID: lmr.TalkgroupID(id), Name: r.Name.value, Category: r.Alias.value, Active: active}
		if err := found.add(id, tgid, talkgroup); err != nil {
			return err
		}
	}
	return nil
}

// checkTokens keeps the parser's memory in proportion to the file: it stores,
// with every value, the whole path of keys that leads there. It also keeps out
// tags, which DVM does not use and on which the decoder can panic.
func checkTokens(text string) error {
	const maxBrackets, maxIndent, maxKey = 16, 128, 128
	brackets := 0
	for _, t := range lexer.Tokenize(text) {
		tooDeep := false
		switch t.Type {
		case token.TagType:
			return &RowError{Line: t.Position.Line, Value: t.Value, Err: fmt.Errorf("%w: put quotes around a value that starts with an exclamation mark", ErrMalformed)}
		case token.SequenceStartType, token.MappingStartType:
			brackets++
			tooDeep = brackets > maxBrackets
		case token.SequenceEndType, token.MappingEndType:
			brackets--
		case token.SequenceEntryType, token.MappingKeyType:
			tooDeep = t.Position.Column > maxIndent
		case token.MappingValueType:
			tooDeep = t.Prev != nil && len(t.Prev.Value) > maxKey || brackets == 0 && t.Position.Column > maxIndent+maxKey
		}
		if tooDeep {
			return &RowError{Line: t.Position.Line, Value: t.Value, Err: fmt.Errorf("%w: nested too deeply, or a key is too long", ErrMalformed)}
		}
	}
	return nil
}

func rulesError(text string, err error) error {
	if row, ok := errors.AsType[*RowError](err); ok {
		return row
	}
	line, why := 1, err.Error()
	if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
		line, why = syntax.GetToken().Position.Line, syntax.GetMessage()
	}
	lines := strings.Split(text, "\n")
	line = min(max(line, 1), len(lines))
	if strings.HasPrefix(strings.TrimLeft(lines[line-1], " "), "\t") {
		why = "YAML is indented with spaces, not tabs"
	}
	return &RowError{Line: line, Value: strings.TrimSpace(lines[line-1]), Err: fmt.Errorf("%w: %s", ErrMalformed, why)}
}
