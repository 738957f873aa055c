// Package etcd keeps the store in an etcd cluster, and elects the one node that
// may use it.
//
// # Election
//
// The election key names the active node, and every write is fenced on it. That
// node renews a lease several times a second. A standby that sees the lease go
// a second without renewal writes a challenge, and takes the election key if
// the challenge still stands after Config.Takeover. The active node deletes any
// challenge it finds. So whenever it sees that none stands, it knows that no
// other node can be elected within Takeover of the moment it asked, and it ends
// its term a tenth sooner than that unless it has seen the same again.
//
// The lease only prompts the challenge. Its expiry elects nobody, because etcd
// starts every lease afresh when its own leader changes: losing a machine that
// ran both would double the outage. Nodes need not agree on the time, but their
// clocks must run at about the same rate, so do not suspend an active node.
//
// # When etcd has no quorum
//
// No standby can be elected, and changes are refused with ErrNoQuorum.
//
// The active node keeps its term, and so its calls, while it reaches a majority
// of the members and each shows no challenge in its own copy: a standby starts
// counting only once a majority knows of its challenge. This covers etcd's own
// elections, however long, and members that run but cannot reach each other. It
// needs every member listed in Config.Endpoints.
//
// When it reaches no majority, as with two members of three down or the only
// one, the node cannot tell that from being cut off, and gives up its term.
// Nothing serves until etcd is back.
//
// A change under way when the quorum went is reported as failed, yet etcd may
// still make it. The next write finds out. If it was made, the term ends, so
// that the server reloads rather than go on differing from its store.
//
// # Upkeep
//
// etcd keeps every old revision until it is compacted, which affects all its
// users and so is left to it: run it with --auto-compaction-retention=1h.
package etcd
