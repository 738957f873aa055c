// Package manual keeps the README and docs/ in step with the tree.
package manual

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
)

// matches returns the first group of each match in each file whose name ends in suffix.
func matches(t *testing.T, suffix string, pattern *regexp.Regexp) map[string][]string {
	t.Helper()
	found := map[string][]string{}
	err := filepath.WalkDir(testenv.Root(), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, suffix) {
			return err
		}
		text, err := os.ReadFile(path)
		for _, match := range pattern.FindAllSubmatch(text, -1) {
			found[path] = append(found[path], string(match[1]))
		}
		return err
	})
	if err != nil || len(found) == 0 {
		t.Fatalf("no %s file matches %s: %v", suffix, pattern, err)
	}
	return found
}

func TestEveryTestThatThePagesNameExists(t *testing.T) {
	exists := map[string]bool{}
	for _, names := range matches(t, "_test.go", regexp.MustCompile(`(?m)^func (Test\w+)\(`)) {
		for _, name := range names {
			exists[name] = true
		}
	}
	for page, names := range matches(t, ".md", regexp.MustCompile("`(Test\\w+)`")) {
		for _, name := range names {
			if !exists[name] {
				t.Errorf("%s names %s, which does not exist", filepath.Base(page), name)
			}
		}
	}
}

func TestEveryLinkLeadsToAFile(t *testing.T) {
	for page, links := range matches(t, ".md", regexp.MustCompile(`\]\(([\w./-]+)(?:#[\w-]+)?\)`)) {
		for _, link := range links {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), link)); err != nil {
				t.Errorf("%s links to %s: %v", filepath.Base(page), link, err)
			}
		}
	}
}
