package configs

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Problem is one thing wrong with a configuration. It never holds a secret.
type Problem struct {
	File    string // empty, like Line, where there is no file
	Line    int
	Key     string // such as groups[2].members[0]
	Message string
}

func (p Problem) Error() string {
	place := p.File
	switch {
	case p.Line > 0 && place == "":
		place = fmt.Sprintf("line %d", p.Line)
	case p.Line > 0:
		place = fmt.Sprintf("%s:%d", place, p.Line)
	}
	return strings.Join(slices.DeleteFunc([]string{place, p.Key, p.Message}, func(s string) bool { return s == "" }), ": ")
}

// Problems is the error that lists everything wrong, one to a line.
type Problems []Problem

func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.Error()
	}
	return strings.Join(lines, "\n")
}

// Problem places a fault that was found in a key's value at that key's line.
func (c *Config) Problem(key, message string) Problem { return c.source.problem(key, message) }

// Warnings lists what the checks let pass, but is probably a mistake.
func (c *Config) Warnings() Problems { return c.warnings }

// source remembers where each key stood.
type source struct {
	file  string
	lines map[string]int
}

// problem places a key that was left out at the entry that lacks it.
func (s source) problem(key, message string) Problem {
	at := key
	for at != "" && s.lines[at] == 0 {
		at = at[:max(0, strings.LastIndexAny(at, ".["))]
	}
	return Problem{File: s.file, Line: s.lines[at], Key: key, Message: message}
}

// findings are what one round of checks has found.
type findings struct {
	source
	errors, warnings Problems
}

// report records findings under one key.
type report struct {
	*findings
	key string
}

func (r report) at(key string) report {
	if r.key != "" {
		key = r.key + "." + key
	}
	return report{r.findings, key}
}

func (r report) item(i int) report { return report{r.findings, fmt.Sprintf("%s[%d]", r.key, i)} }

func (r report) fail(format string, args ...any) {
	r.errors = append(r.errors, r.problem(r.key, fmt.Sprintf(format, args...)))
}

func (r report) warn(format string, args ...any) {
	r.warnings = append(r.warnings, r.problem(r.key, fmt.Sprintf(format, args...)))
}

// require fails unless ok, which it returns.
func (r report) require(ok bool, format string, args ...any) bool {
	if !ok {
		r.fail(format, args...)
	}
	return ok
}

func (r report) given(ok bool) bool { return r.require(ok, "it is required") }

func oneOf[T ~string](r report, value T, choices ...T) bool {
	if slices.Contains(choices, value) {
		return true
	}
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = string(choice)
	}
	r.fail("%.40q is not one of: %s", value, strings.Join(names, ", "))
	return false
}

func inFileOrder(ps Problems) Problems {
	slices.SortStableFunc(ps, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return ps
}
