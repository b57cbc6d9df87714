// Command oort runs a node of the Oort consensus engine, and local networks of them.
package main

import "github.com/oortbft/oort/cmd/internal/cli"

func main() { cli.Main() }
