package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"text/tabwriter"
	"unicode"
)

func (c *apiClient) printJSON(value any) error {
	encoder := json.NewEncoder(c.out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// print writes value with --json, and otherwise the paragraphs that are not empty.
func (c *apiClient) print(value any, paragraphs ...string) error {
	if c.json {
		return c.printJSON(value)
	}
	gap := ""
	for _, text := range paragraphs {
		if text == "" {
			continue
		}
		if _, err := fmt.Fprintf(c.out, "%s%s\n", gap, text); err != nil {
			return err
		}
		gap = "\n"
	}
	return nil
}

// tabulate returns "" for no items. The heading's columns are separated by spaces.
func tabulate[T any](heading string, items []answer[T], row func(T) []string) string {
	if len(items) == 0 {
		return ""
	}
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.ReplaceAll(heading, " ", "\t"))
	for _, item := range items {
		cells := row(item.value)
		for i := range cells {
			cells[i] = printable(cells[i])
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	_ = w.Flush() // a strings.Builder cannot fail
	lines := strings.Split(strings.TrimSuffix(text.String(), "\n"), "\n")
	for i := range lines {
		lines[i] = strings.TrimRight(lines[i], " ")
	}
	return strings.Join(lines, "\n")
}

// printable keeps what a partner or a console wrote from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}
