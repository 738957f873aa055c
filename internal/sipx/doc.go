// Package sipx is the SIP endpoint that the MCPTT server, the MCPTT client and
// the radio links share.
//
// Messages, their parser and the transaction state machines are sipgo's. The
// sockets and dialogs are ours, because sipgo's transport layer cannot report a
// closed connection or a peer's certificate, keeps state for every UDP source,
// reorders messages, and lets a stalled peer block its writer.
//
// # Serving
//
// [Listen] opens the sockets. Each request outside a dialog runs
// [Config.Handler] on a goroutine of its own, which answers before it returns:
//
//	func handle(r *sipx.Request) {
//		if r.Method != sip.INVITE {
//			r.Reply(sip.StatusMethodNotAllowed)
//			return
//		}
//		res := r.Response(sip.StatusOK)
//		sipx.SetBody(res, "application/sdp", answer)
//		dialog, err := r.Accept(res, sipx.DialogOptions{Handler: inDialog})
//		...
//	}
//
// # Sending
//
// A request goes down a [Flow], whatever its URIs say. A flow comes from
// [Request.Flow] or from [Endpoint.Resolve]. Build the request with
// [NewRequest] and pass it to [Endpoint.Do], [Endpoint.Invite] or
// [Endpoint.Subscribe]. A refusal is a response, not an error; an error means
// that no final response came.
//
// No method waits for a socket, so answering never blocks. Timers are sipgo's
// globals: a test shortens them with [sip.SetTimers] in TestMain.
package sipx
