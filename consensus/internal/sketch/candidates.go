package sketch

import (
	"crypto/sha256"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
)

// A Lister is a mempool that can say what it has gained.
type Lister interface {
	// Arrivals gives, oldest first, the pending transactions that came after a point, and returns the
	// present one. The first point is 0.
	Arrivals(after uint64, each func(key types.TxKey, size int, gasWanted int64)) uint64
}

// Candidates are what this validator holds that short IDs may stand for. They only grow, and last one round.
type Candidates struct {
	pool Lister
	seen uint64
	txs  []message.TxRef

	commit     []types.ExtendedCommitSig
	signatures []*signature
}

type signature struct {
	encoded []byte
	hash    message.Hash
}

// NewCandidates reads a mempool, which may be nil, and this validator's last commit, whose absent
// signatures may yet be filled in.
func NewCandidates(pool Lister, commit []types.ExtendedCommitSig) *Candidates {
	return &Candidates{pool: pool, commit: commit, signatures: make([]*signature, len(commit))}
}

// Refresh takes what the mempool has gained.
func (s *Candidates) Refresh() {
	if s.pool != nil {
		s.seen = s.pool.Arrivals(s.seen, func(key types.TxKey, size int, gasWanted int64) {
			s.txs = append(s.txs, message.TxRef{Hash: key, Size: size, Gas: max(gasWanted, 0)})
		})
	}
}

func (s *Candidates) signature(place int) *signature {
	if s.signatures[place] == nil && s.commit[place].BlockIDFlag != types.BlockIDFlagAbsent {
		encoded := message.EncodeCommitSig(s.commit[place].CommitSig)
		s.signatures[place] = &signature{encoded, sha256.Sum256(encoded)}
	}
	return s.signatures[place]
}
