package configs

import (
	"encoding"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/internal/textfile"
)

// decodeYAML fills c, and reports whether it got far enough for checks to mean
// anything. The library's own decoder stops at the first fault, forgets lines
// and quotes the source, secrets and all.
func decodeYAML(r report, text, dir string, c *Config) bool {
	root := readYAML(r, text)
	if root == nil {
		return false
	}
	if root.shape != mapping {
		r.fail("it holds no settings; `crosspatch init` writes a file to start from")
		return false
	}
	d := decoder{dir: dir}
	c.DataDir = d.path(defaultDataDir)
	d.structure(r, root, reflect.ValueOf(c).Elem())
	return true
}

type decoder struct{ dir string }

func (d decoder) path(name string) Path {
	if name == "" || filepath.IsAbs(name) {
		return Path(name)
	}
	return Path(filepath.Join(d.dir, name))
}

func (d decoder) decode(r report, v *value, out reflect.Value) {
	if v.shape == nothing || v.shape == unusable {
		return
	}
	target := out.Addr().Interface()
	_, isText := target.(encoding.TextUnmarshaler)
	secret, isSecret := target.(*Secret)
	switch {
	case isSecret:
		*secret = d.secret(r, v)
	case out.Kind() == reflect.Pointer:
		out.Set(reflect.New(out.Type().Elem()))
		d.decode(r, v, out.Elem())
	case out.Kind() == reflect.Slice:
		d.list(r, v, out)
	case out.Kind() == reflect.Struct && !isText:
		if expect(r, v, mapping) {
			d.structure(r, v, out)
		}
	case expect(r, v, scalar):
		d.scalar(r, strings.TrimSpace(v.text), out)
	}
}

func expect(r report, v *value, want shape) bool {
	return r.require(v.shape == want, "it takes %s, not %s", want, v.shape)
}

// list takes a single value as a list of one.
func (d decoder) list(r report, v *value, out reflect.Value) {
	items := v.items
	if v.shape == scalar {
		items = []*value{v}
	} else if !expect(r, v, list) || len(items) == 0 {
		return
	}
	out.Set(reflect.MakeSlice(out.Type(), len(items), len(items)))
	for i, item := range items {
		at := r.item(i)
		at.lines[at.key] = item.line
		at.require(item.shape != nothing, "the item is empty")
		d.decode(at, item, out.Index(i))
	}
}

func (d decoder) structure(r report, v *value, out reflect.Value) {
	keys := keysOf(out.Type())
	var linkType LinkType
	if named := v.get("type"); named != nil && out.Type() == reflect.TypeFor[Link]() {
		linkType = LinkType(named.text)
	}
	afterSecret := false
	for _, p := range v.pairs {
		key, known := keys.find(p.key)
		// In {password: a,b}, YAML takes the rest of the password for a key.
		if !known && afterSecret && p.value.shape == nothing {
			r.errors = append(r.errors, Problem{r.file, p.line, r.key, "a stray word follows a secret; quote a value that holds a comma"})
			continue
		}
		afterSecret = known && key.field.Type == reflect.TypeFor[Secret]()
		at := r.at(keyName(p.key))
		first := at.lines[at.key]
		at.lines[at.key] = p.line
		switch {
		case !known:
			at.fail("unknown key; %s", keys.suggest(p.key, linkType))
		case first != 0:
			at.fail("it is already given on line %d", first)
		case !key.suits(linkType):
			at.fail("%s; %s", key.misplaced(linkType), keys.suggest(p.key, linkType))
		default:
			d.decode(at, p.value, out.FieldByIndex(key.field.Index))
		}
	}
}

var truth = map[string]bool{"true": true, "yes": true, "on": true, "false": false, "no": false, "off": false}

func (d decoder) scalar(r report, text string, out reflect.Value) {
	switch target := out.Addr().Interface().(type) {
	case *Path:
		*target = d.path(text)
	case *netip.Addr:
		r.require(target.UnmarshalText([]byte(text)) == nil, "%.60q is not an IP address", text)
	case encoding.TextUnmarshaler:
		if err := target.UnmarshalText([]byte(text)); err != nil {
			r.fail("%v", err)
		}
	case *bool:
		var known bool
		*target, known = truth[strings.ToLower(text)]
		r.require(known, "%.40q is neither true nor false", text)
	case *float64:
		n, err := strconv.ParseFloat(text, 64)
		if r.require(err == nil && !math.IsNaN(n) && !math.IsInf(n, 0), "%.40q is not a number", text) {
			*target = n
		}
	default:
		if out.Kind() == reflect.String {
			out.SetString(text)
		} else {
			whole(r, text, out)
		}
	}
}

// whole reads decimal, or hexadecimal after 0x. A talkgroup written 0101 is not octal.
func whole(r report, text string, out reflect.Value) {
	digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x")
	base, bits := 10, 31
	if isHex {
		base = 16
	}
	if out.CanUint() {
		bits = out.Type().Bits()
	}
	n, err := strconv.ParseUint(digits, base, bits)
	switch {
	case err != nil:
		r.fail("%.40q is not a whole number from 0 to %d", text, uint64(1)<<bits-1)
	case out.CanUint():
		out.SetUint(n)
	default:
		out.SetInt(int64(n))
	}
}

func (d decoder) secret(r report, v *value) Secret {
	if v.shape == scalar {
		return Secret(strings.TrimRight(v.text, "\n"))
	}
	var text string
	switch file, env := v.get("file"), v.get("env"); {
	case len(v.pairs) == 1 && env != nil:
		text = os.Getenv(env.text)
		r.require(text != "", "the environment variable %.80s is not set", env.text)
	case len(v.pairs) == 1 && file != nil:
		data, err := os.ReadFile(string(d.path(file.text)))
		if err == nil {
			text, err = textfile.Decode(data)
		}
		if text = strings.TrimRight(text, "\n"); r.require(err == nil, "%v", err) {
			r.require(text != "", "the file %s is empty", d.path(file.text))
		}
	default:
		r.fail("it takes text, {file: PATH} or {env: NAME}; quote text that starts with a bracket")
	}
	return Secret(text)
}
