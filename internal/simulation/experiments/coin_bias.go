package experiments

import (
	"bytes"
	"context"
	"math/big"
	"slices"
	"strconv"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// biasTable has faulty validators try to fix the coin at 0: t of them, and then one too many, which
// shows that the attack and the test would find a bias.
func biasTable(ctx context.Context, options Options) (Table, error) {
	table := newTable("The p-value of uniformity when the faulty vote 0, are heard first, and attach only each other",
		"n", "tosses", "t faulty", "t+1 faulty")
	for _, n := range []int{4, 7, 10} {
		if n > options.Largest {
			break
		}
		tosses, t := options.trialsAt(n, 2), (n-1)/3
		row := []string{strconv.Itoa(n), strconv.Itoa(tosses)}
		for _, faulty := range []int{t, t + 1} {
			values := make([]float64, tosses)
			for trial := range values {
				var err error
				values[trial], err = riggedToss(ctx, n, quorum.Below(faulty), options.seed(n, faulty, trial))
				if err != nil {
					return Table{}, err
				}
			}
			row = append(row, decimal(uniformity(values), 2))
		}
		table.add(row...)
	}
	return table, nil
}

type zeros struct{}

func (zeros) Uint64() uint64 { return 0 }

// riggedToss returns the last validator's value, as a fraction of the domain. The faulty have the lowest
// indices, whose tallies win a tie.
func riggedToss(ctx context.Context, n int, faulty quorum.Set, seed uint64) (float64, error) {
	validators := quorum.Equal(n)
	scheme := avss.Hash(validators)
	honestSharings := sim.Postpone(func(m sim.Message) bool {
		p := path(m.Data)
		return p[0] == route.CoinSharing && p[1] == route.HashCommitment && !faulty.Has(p[3])
	})
	var last *coin.Coin
	_, err := simulate(
		ctx,
		sim.Setup{Validators: validators, Seed: seed, Faulty: faulty, Scheduler: honestSharings},
		func(seat sim.Seat) sim.Node {
			if faulty.Has(seat.Self) {
				seat.Random = zeros{}
			}
			party := seat.Party()
			c := coin.New(party, scheme, big.NewInt(coinDomain))
			node := sim.Host(party, c, func() { c.Start(); c.Open() }, func() bool { return has(c.Value()) })
			last = c
			if !faulty.Has(seat.Self) {
				return node
			}
			// It first tries a set of the faulty alone, and falls back on the one that the protocol gives.
			attach, started := []byte{route.CoinAttach, route.CastSend, byte(seat.Self)}, quorum.Set{}
			return sim.Tamper(seat, node, func(to int, data []byte) [][]byte {
				if started.Has(to) || bytes.HasPrefix(data, attach) {
					return [][]byte{data}
				}
				started = started.With(to)
				return [][]byte{slices.Concat(attach, faulty.Bytes()), data}
			})
		},
	)
	if err != nil {
		return 0, err
	}
	return float64(valueOf(last.Value()).Int64()) / coinDomain, nil
}
