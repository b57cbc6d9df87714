package coin

import (
	"math/big"
	"slices"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/quorum"
)

// ballots is the arithmetic of votes and tallies. With T tickets, each is a number below
// T²·|V|: a residue modulo T², and above it an independent value in the domain V.
type ballots struct {
	tickets                   *avss.Tickets
	domain, residues, modulus *big.Int
	width                     int // of a vote, in bytes
}

func newBallots(tickets *avss.Tickets, domain *big.Int) ballots {
	residues := big.NewInt(int64(tickets.Total()) * int64(tickets.Total()))
	modulus := new(big.Int).Mul(residues, domain)
	return ballots{tickets, new(big.Int).Set(domain), residues, modulus, len(modulus.Bytes())}
}

// SecretBytes bounds the total size of one dealer's secrets for a domain of up to domainBits bits.
func SecretBytes(validators *quorum.Validators, domainBits int) int {
	tickets := avss.MaxTickets(validators)
	return tickets * ((2*big.NewInt(int64(tickets)).BitLen()+domainBits)/8 + 1)
}

// sizes are those of a dealer's secrets: one for each validator, with a vote for each of its tickets.
func (b ballots) sizes(n int) []int {
	sizes := make([]int, n)
	for candidate := range sizes {
		sizes[candidate] = b.tickets.Count(candidate) * b.width
	}
	return sizes
}

// cast draws the votes for a candidate. It rejects draws out of range, so there is no bias.
func (b ballots) cast(party *protocol.Party, candidate int) []byte {
	secret := make([]byte, b.tickets.Count(candidate)*b.width)
	for vote := range slices.Chunk(secret, b.width) {
		for drawn := b.modulus; drawn.Cmp(b.modulus) >= 0; drawn = new(big.Int).SetBytes(vote) {
			party.Random(vote)
			vote[0] >>= 8*b.width - b.modulus.BitLen()
		}
	}
	return secret
}

// sum gives a candidate's tallies. One honest vote makes a tally uniform, whatever the others are.
func (b ballots) sum(candidate int, secrets [][]byte) []*big.Int {
	tallies := make([]*big.Int, b.tickets.Count(candidate))
	for ticket := range tallies {
		total := new(big.Int)
		for _, secret := range secrets {
			total.Add(total, new(big.Int).SetBytes(secret[ticket*b.width:][:b.width]))
		}
		tallies[ticket] = total.Mod(total, b.modulus)
	}
	return tallies
}

// extract is step 11: the value of the first known tally whose residue repeats. Where the paper
// allows any value because none does, it takes the tally with the lowest residue.
func (b ballots) extract(tallies [][]*big.Int) *big.Int {
	var values []*big.Int
	var residues []int64
	count := map[int64]int{}
	for _, tally := range slices.Concat(tallies...) {
		value, residue := new(big.Int).QuoRem(tally, b.residues, new(big.Int))
		values, residues = append(values, value), append(residues, residue.Int64())
		count[residue.Int64()]++
	}
	if repeated := slices.IndexFunc(residues, func(r int64) bool { return count[r] > 1 }); repeated >= 0 {
		return values[repeated]
	}
	return values[slices.Index(residues, slices.Min(residues))]
}

// inDomain reports whether a suggestion is the one encoding of a value in the domain.
func (b ballots) inDomain(_ int, value []byte) bool {
	return (len(value) == 0 || value[0] != 0) && new(big.Int).SetBytes(value).Cmp(b.domain) < 0
}
