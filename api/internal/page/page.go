// Package page cuts lists into pages. A cursor names the last item seen rather
// than a position, so that changes between two requests neither skip nor repeat others.
package page

import (
	"encoding/base64"
	"iter"
	"math"
	"sort"
	"strconv"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/api/internal/problem"
)

// Query asks for one page.
type Query struct {
	Limit  int    `query:"limit" minimum:"1" maximum:"1000" default:"1000"`
	Cursor string `query:"cursor" doc:"The next_cursor of the page before."`
}

// List is one page.
type List[T any] struct {
	Items      []T    `json:"items" nullable:"false"`
	NextCursor string `json:"next_cursor,omitempty" doc:"Present when more items follow."`
}

var errCursor error = problem.Invalid("cursor: not the next_cursor of an earlier page")

// After returns the key of the last item seen, which is empty for the first page.
func (q Query) After() (string, error) {
	key, err := base64.RawURLEncoding.DecodeString(q.Cursor)
	if err != nil {
		return "", errCursor
	}
	return string(key), nil
}

// New shows items as a page. Last is the key of the last of them if more follow, and otherwise empty.
func New[S, T any](items []S, last string, show func(S) T) List[T] {
	list := List[T]{Items: make([]T, len(items)), NextCursor: base64.RawURLEncoding.EncodeToString([]byte(last))}
	for i, item := range items {
		list.Items[i] = show(item)
	}
	return list
}

// Cut shows the page that q asks for, of a list that is sorted by key.
func Cut[S, T any](q Query, all []S, key func(S) string, show func(S) T) (List[T], error) {
	after, err := q.After()
	if err != nil {
		return List[T]{}, err
	}
	rest := all[sort.Search(len(all), func(i int) bool { return key(all[i]) > after }):]
	if len(rest) <= q.Limit {
		return New(rest, "", show), nil
	}
	return New(rest[:q.Limit], key(rest[q.Limit-1]), show), nil
}

// Key joins the parts of a key so that keys sort as their parts do.
func Key(parts ...string) string { return strings.Join(parts, "\x00") }

// Newest shows the page that q asks for, of a log whose entries before a number come newest first.
func Newest[T any](q Query, before func(int) iter.Seq2[int, T], keep func(T) bool, show func(T) T) (List[T], error) {
	key, err := q.After()
	n := math.MaxInt
	if err == nil && key != "" {
		n, err = strconv.Atoi(key)
	}
	if err != nil {
		return List[T]{}, errCursor
	}
	var items []T
	for at, item := range before(n) {
		if !keep(item) {
			continue
		}
		if len(items) == q.Limit {
			return New(items, strconv.Itoa(n), show), nil
		}
		items, n = append(items, item), at
	}
	return New(items, "", show), nil
}
