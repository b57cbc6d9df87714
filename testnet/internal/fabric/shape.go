// Package fabric holds only the type behind testnet.Shape, whose import path is part of the exported API.
// The links themselves are in package proxy.
package fabric

import "time"

// A Shape is how one direction of a link treats what is sent over it.
type Shape struct {
	// Cut holds everything back, and tells neither end.
	Cut    bool          `json:"cut"`
	Delay  time.Duration `json:"delay"`
	Jitter time.Duration `json:"jitter"`
	// Bandwidth is in bytes a second. Zero means no limit.
	Bandwidth int64 `json:"bandwidth"`
}
