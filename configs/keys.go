package configs

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
)

var linkTypes = []LinkType{DVM, ISSI, USRP, BSI, Custom}

// key is one key of the schema.
type key struct {
	name  string
	field reflect.StructField
	types []string // the link types that have it, if not all do
}

type keys []key

var schema sync.Map // from a struct's type to its keys

func keysOf(t reflect.Type) keys {
	if known, ok := schema.Load(t); ok {
		return known.(keys)
	}
	var all keys
	for field := range t.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
			all = append(all, key{name, field, strings.Fields(field.Tag.Get("for"))})
		}
	}
	schema.Store(t, all)
	return all
}

func (ks keys) find(name string) (key, bool) {
	if i := slices.IndexFunc(ks, func(k key) bool { return k.name == name }); i >= 0 {
		return ks[i], true
	}
	return key{}, false
}

// suits gives an unknown link type every key, since that is reported once, at the type.
func (k key) suits(t LinkType) bool {
	return len(k.types) == 0 || slices.Contains(k.types, string(t)) || !slices.Contains(linkTypes, t)
}

func (k key) misplaced(t LinkType) string {
	return fmt.Sprintf("it is a key of %s links, not of %s", strings.Join(k.types, " and "), t)
}

var leadingWord = regexp.MustCompile(`^[\pL\pN_-]{0,40}`)

// keyName cuts what is no part of a key, as in {password:secret} with its space left out.
func keyName(written string) string {
	if word := leadingWord.FindString(written); word != written {
		return word + "…"
	}
	return written
}

// suggest names the key that was probably meant, which may be one level down, or else them all.
func (ks keys) suggest(written string, t LinkType) string {
	word := strings.ToLower(leadingWord.FindString(written))
	if _, known := ks.find(word); known && strings.HasPrefix(written, word+":") {
		return "put a space after the colon"
	}
	var names []string
	best, least := "", len(word)/3+2
	consider := func(name, path string, cost int) {
		if cost += distance(word, name); cost < least {
			best, least = path, cost
		}
	}
	for _, k := range ks {
		if !k.suits(t) {
			continue
		}
		names = append(names, k.name)
		consider(k.name, k.name, 0)
		if k.field.Type.Kind() == reflect.Struct {
			for _, inner := range keysOf(k.field.Type) {
				consider(inner.name, k.name+"."+inner.name, 1)
			}
		}
	}
	if best != "" {
		return "did you mean " + best + "?"
	}
	return "the keys here are " + strings.Join(names, ", ")
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
