// Package throttle bounds what one peer can take: guesses at a password,
// requests a second, things held at once, and connections.
package throttle
