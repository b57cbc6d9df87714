package testnet

import "time"

// worldName stands for the world layout's delays where a fault takes a time.
const worldName = "world"

// worldRoundTrips are in milliseconds. Each row goes to the regions before it, and then to itself.
var worldRoundTrips = [][]time.Duration{
	{2},                               // Frankfurt
	{92, 2},                           // Virginia
	{225, 147, 2},                     // Tokyo
	{25, 68, 200, 2},                  // Ireland
	{143, 64, 97, 118, 2},             // Oregon
	{160, 215, 70, 172, 163, 2},       // Singapore
	{203, 115, 257, 177, 174, 326, 2}, // São Paulo
}

// worldDelay is the delay one way between two nodes, when node i lives in region i mod 7.
func worldDelay(from, to int) time.Duration {
	a, b := from%len(worldRoundTrips), to%len(worldRoundTrips)
	return worldRoundTrips[max(a, b)][min(a, b)] * time.Millisecond / 2
}
