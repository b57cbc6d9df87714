// Package regions is the world layout, which the testnet and the simulator share.
package regions

import "time"

// roundTrips are in milliseconds. Each row goes to the regions before it, and then to itself.
var roundTrips = [][]time.Duration{
	{2},                               // Frankfurt
	{92, 2},                           // Virginia
	{225, 147, 2},                     // Tokyo
	{25, 68, 200, 2},                  // Ireland
	{143, 64, 97, 118, 2},             // Oregon
	{160, 215, 70, 172, 163, 2},       // Singapore
	{203, 115, 257, 177, 174, 326, 2}, // São Paulo
}

// Delay is the delay one way between two nodes, when node i lives in region i mod 7.
func Delay(from, to int) time.Duration {
	a, b := from%len(roundTrips), to%len(roundTrips)
	return roundTrips[max(a, b)][min(a, b)] * time.Millisecond / 2
}
