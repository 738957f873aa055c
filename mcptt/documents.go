package mcptt

import (
	"context"
	"net/http"
)

// Documents returns the XCAP server from which clients read their configuration
// and their groups (TS 24.484, TS 24.481), and lets them subscribe to changes.
// Root is the URL at which they reach the handler, with no slash at its end, and
// login says where they get an access token. Call it once, after [Server.Load].
func (s *Server) Documents(root string, login func(context.Context) (authorization, token string, err error)) http.Handler {
	return s.front.Documents(root, login)
}
