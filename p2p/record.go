package p2p

import (
	"errors"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/p2p/internal/directory"
	"github.com/oortbft/oort/p2p/internal/links"
)

// A Record proves that the holder of a consensus key speaks through a peer ID. Of one key's
// records the highest counts, so that a node key can be retired.
type Record struct {
	PubKey    crypto.PubKey
	PeerID    string
	Height    int64
	Signature []byte

	// SignedHeight and SignedRound are those of the proposal that carries the signature. With round 0 the
	// proposal is at Height.
	SignedHeight int64
	SignedRound  int32

	// Term orders records of one Height. The node signs it with its own key, so the nodes that share a
	// signer can take each other's place while that signer would sign no record.
	Term          int64
	TermSignature []byte
}

// FirstFreeRound is a round that no height reaches. In a committed height, a record from there on is in
// no vote's way.
const FirstFreeRound = directory.FirstFreeRound

// SignRecord signs a record as a proposal, which every CometBFT signer can do, in a free round of the
// height before. The signer refuses if it has already voted at height.
func SignRecord(signer types.PrivValidator, chainID, peerID string, height int64) (*Record, error) {
	record, err := directory.SignRecord(signer, chainID, peerID, height)
	return (*Record)(record), err
}

// Sign is SignRecord for a record whose peer ID, height and position are filled in.
func (r *Record) Sign(signer types.PrivValidator, chainID string) error {
	return (*directory.Record)(r).Sign(signer, chainID)
}

// SetTerm gives a signed record a term, with the key of the node that it names.
func (r *Record) SetTerm(nodeKey crypto.PrivKey, term int64) error {
	return (*directory.Record)(r).SetTerm(nodeKey, term)
}

// Verify checks the signature.
func (r *Record) Verify(chainID string) error { return (*directory.Record)(r).Verify(chainID) }

// Marshal returns the record's stored and wire form.
func (r *Record) Marshal() []byte { return (*directory.Record)(r).Marshal() }

// UnmarshalRecord reads what Marshal wrote. It does not check the signature.
func UnmarshalRecord(data []byte) (*Record, error) {
	record, err := directory.UnmarshalRecord(data)
	return (*Record)(record), err
}

var (
	errNewRecord = errors.New("this node has a new validator record")
	errKeyShared = errors.New("another running node holds a higher record for this node's validator key, so peers do not take this one for the validator: " +
		"stop one of the two before they sign twice")
)

// SetRecord sets the record that this node shows its peers. Since a link's validator never changes,
// every link starts afresh.
func (n *Network) SetRecord(record *Record) error {
	own := (*directory.Record)(record)
	if err := own.VerifyFor(n.config.ChainID, n.host.ID()); err != nil {
		return err
	}
	if n.directory.SetRecord(own) {
		n.links.EndAll(errNewRecord)
	}
	return nil
}

// Rival returns the record that makes peers take another node for this node's validator, or nil.
// Running says whether this node, or a known peer by its own word, hears that node at this moment.
func (n *Network) Rival() (record *Record, running bool) {
	return n.describeRival(n.directory.Rival())
}

// RivalFor is Rival for a node that holds key, and may have no record yet.
func (n *Network) RivalFor(key crypto.PubKey) (record *Record, running bool) {
	return n.describeRival(n.directory.RivalFor(string(key.Address())))
}

func (n *Network) describeRival(rival *directory.Record) (record *Record, running bool) {
	if rival == nil {
		return nil, false
	}
	return (*Record)(rival), n.links.To(rival.ID()).Usable() || len(n.relay.Ways(rival.ID())) > 0
}

// nameRival passes over nodes that both have a term: they take turns behind one signer.
func (n *Network) nameRival() {
	rival, running := n.Rival()
	if running && (rival.Term == 0 || n.directory.Record().Term == 0) {
		n.log.Complain((*directory.Record)(rival).ID(), "The validator key is in use twice", errKeyShared)
	}
}

// Trouble says why peers turn this node away, if they do so for another that has its node key.
func (n *Network) Trouble() error {
	if n.links.HasDuplicate() {
		return links.ErrDuplicateKey
	}
	return nil
}
