// Command node is cmd/oort under the path that earlier scripts build.
package main

import "github.com/oortbft/oort/cmd/internal/cli"

func main() { cli.Main() }
