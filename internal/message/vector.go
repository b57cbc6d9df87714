package message

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
)

// markBytes puts it out of reach to make, within a round, two manifests with one mark. Their proposer would go unblamed.
const markBytes = 6

// A Vector is the proposals that the sender voted for in round 0.
type Vector struct {
	Choice
	// Abstains says that no prevote follows.
	Abstains bool
	// HeldUpBy are the members that made this vote late, by Waited.
	HeldUpBy quorum.Set
	Waited   time.Duration
}

// A Choice names a manifest for each of its members, in a few bytes. Choices compare with ==.
type Choice struct {
	Members quorum.Set
	// Digest is the hash of the list: the hashes of the members' manifests, in the members' order.
	Digest Hash
	// Marks are short hashes of each, which show on whom two choices differ.
	Marks string
}

// Choose names the members' manifests, whose hashes are given by validator, and returns the list too.
func Choose(members quorum.Set, hashes []Hash) (choice Choice, list []byte) {
	for i := range members.Members() {
		list = append(list, hashes[i][:]...)
	}
	choice = Choice{Members: members, Digest: sha256.Sum256(list)}
	marks := make([]byte, 0, markBytes*members.Len())
	for i := range members.Members() {
		marks = append(marks, choice.mark(hashes[i])...)
	}
	choice.Marks = string(marks)
	return choice, list
}

func (c Choice) mark(manifest Hash) []byte {
	hash := sha256.Sum256(slices.Concat(c.Digest[:], manifest[:]))
	return hash[:markBytes]
}

// Suggests says whether a manifest is probably that of the member at a place in the list.
func (c Choice) Suggests(place int, manifest Hash) bool {
	return c.Marks[markBytes*place:][:markBytes] == string(c.mark(manifest))
}

// Size implements Item.
func (v Vector) Size() int {
	return 2*itemOverhead + (v.Members.Limit()+v.HeldUpBy.Limit())/8 + len(v.Digest) + len(v.Marks)
}

func (v Vector) encodeItem(w *wire.Writer) {
	w.Byte(itemVector)
	w.Bytes(v.Members.Bytes())
	w.Fixed(v.Digest[:])
	w.Fixed([]byte(v.Marks))
	w.Bool(v.Abstains)
	w.Bytes(v.HeldUpBy.Bytes())
	w.Int64(int64(v.Waited))
}

func readVector(r *wire.Reader) (v Vector) {
	v.Members, v.Digest = readSet(r, types.MaxVotesCount), r.Hash()
	v.Marks = string(r.Fixed(markBytes * v.Members.Len()))
	v.Abstains, v.HeldUpBy, v.Waited = r.Bool(), readSet(r, types.MaxVotesCount), readDuration(r)
	return v
}
