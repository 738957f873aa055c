package configs

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/internal/textfile"
)

// Load reads a configuration file, fills in its defaults and checks it. If the
// file can be read, an error is [Problems].
func Load(path string) (*Config, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the configuration: %w", err)
	}
	return parse(data, path)
}

// Parse is [Load] for a file's content. Its paths are relative to the working directory.
func Parse(data []byte) (*Config, error) { return parse(data, "") }

func parse(data []byte, file string) (*Config, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, Problems{{File: file, Message: err.Error()}}
	}
	c := &Config{source: source{file: file, lines: map[string]int{}}}
	read := report{findings: &findings{source: c.source}}
	if !decodeYAML(read, text, filepath.Dir(file), c) {
		return nil, read.errors
	}
	// A value that could not be read is not also reported as missing.
	problems := slices.DeleteFunc(c.settle(), func(p Problem) bool {
		return slices.ContainsFunc(read.errors, func(unread Problem) bool {
			return p.Key == unread.Key || strings.HasPrefix(p.Key, unread.Key+".")
		})
	})
	if problems = append(read.errors, problems...); len(problems) > 0 {
		return nil, inFileOrder(problems)
	}
	return c, nil
}

// Checked returns a copy that shares nothing with c, with its defaults filled
// in and its checks passed. What [Load] returns is already in that state.
func (c *Config) Checked() (*Config, error) {
	checked := &Config{source: c.source}
	data, err := json.Marshal(c)
	if err == nil {
		err = json.Unmarshal(data, checked)
	}
	if err != nil {
		return nil, Problems{{File: c.source.file, Message: err.Error()}}
	}
	if problems := checked.settle(); len(problems) > 0 {
		return nil, inFileOrder(problems)
	}
	return checked, nil
}
