//go:build long

package apps

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet/bench"
)

// BenchmarkMergeCheck is the throughput-4 case of "oort bench", whose application hands proposals back
// unchanged, with acs.merge set to checked and to always. An iteration measures each once, and they take
// turns to go first, so that a drift in the machine's speed falls on both.
func BenchmarkMergeCheck(b *testing.B) {
	cases := bench.Cases()
	throughput := cases[slices.IndexFunc(cases, func(c bench.Case) bool { return c.Name == "throughput-4" })]
	for _, place := range []struct{ name, node string }{
		{"in-process", program(b, "oort")},
		{"socket", oortBeside(b, "abci-cli", "kvstore --persist data --log_level error")},
	} {
		b.Run(place.name, func(b *testing.B) {
			modes, rates := []string{"checked", "always"}, map[string]float64{}
			for b.Loop() {
				for _, mode := range modes {
					result := bench.Run(b.Context(), throughput, bench.Oort, bench.Options{
						Oort: place.node, Dir: b.TempDir(), Duration: 15 * time.Second, Seed: benchSeed, OortSettings: []string{"acs.merge=" + mode},
					})
					require.Empty(b, result.Error)
					b.Logf("%s: %.0f tx/s", mode, result.TxRate)
					rates[mode] += result.TxRate
				}
				slices.Reverse(modes)
			}
			for mode, sum := range rates {
				b.ReportMetric(sum/float64(b.N), fmt.Sprint(mode, "-tx/s"))
			}
			b.ReportMetric(100*(1-rates["checked"]/rates["always"]), "cost-%")
			b.ReportMetric(0, "ns/op")
		})
	}
}
