// Package p2p links Oort's nodes over libp2p.
//
// A link is one encrypted connection that carries a control stream and a stream for each lane. It
// loses nothing while it is up, and any failure takes all of it down. The network keeps a link to
// every configured peer and, on a validator or sentry, to every validator: directly where it can,
// and through circuit relay where it cannot. Gossipsub runs over the same connections.
//
// It assumes nothing of a peer but that it cannot forge signatures. What a peer can make this node
// hold is bounded, and peers that are neither validators nor configured share one set of bounds.
package p2p
