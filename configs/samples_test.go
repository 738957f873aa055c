package configs

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// completeReference is the reference with its optional keys switched on.
func completeReference(t testing.TB) string {
	t.Helper()
	data, err := os.ReadFile("crosspatch.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return regexp.MustCompile(`(?m)^( *)#\| `).ReplaceAllString(string(data), "$1")
}

func TestSamplesAreValid(t *testing.T) {
	paths, _ := filepath.Glob("*.yaml")
	if len(paths) < 4 {
		t.Fatalf("found only %v", paths)
	}
	for _, path := range paths {
		c, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, warning := range c.Warnings() {
			if !strings.Contains(warning.Message, "a sample's") {
				t.Error(warning)
			}
		}
	}
}

func TestReferenceHasEveryKey(t *testing.T) {
	c := mustParse(t, completeReference(t))
	written := map[string]bool{}
	for key := range c.source.lines {
		written[regexp.MustCompile(`\[\d+\]`).ReplaceAllString(key, "")] = true
	}
	var walk func(prefix string, of reflect.Type)
	walk = func(prefix string, of reflect.Type) {
		for of.Kind() == reflect.Slice || of.Kind() == reflect.Pointer {
			of = of.Elem()
		}
		if of.Kind() != reflect.Struct || prefix == "partners.psi." { // it refers to sip.psi
			return
		}
		for _, key := range keysOf(of) {
			if !written[prefix+key.name] {
				t.Errorf("crosspatch.yaml lacks %s%s", prefix, key.name)
			}
			walk(prefix+key.name+".", key.field.Type)
		}
	}
	walk("", reflect.TypeFor[Config]())

	copied, err := c.Checked()
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(c, copied, bySettings); diff != "" {
		t.Errorf("checking it again changed it: %s", diff)
	}
}

func TestReferenceShowsTheDefaults(t *testing.T) {
	reference, err := Load("crosspatch.yaml")
	if err != nil {
		t.Fatal(err)
	}
	sections := func(c *Config) []any { return []any{c.DataDir, c.Log, c.SIP, c.Media.Address, c.API.Listen, c.History} }
	if diff := cmp.Diff(sections(mustParse(t, "domain: county.example.org")), sections(reference), bySettings); diff != "" {
		t.Error(diff)
	}
}
