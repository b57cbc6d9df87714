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
}

// SignRecord signs a record as a proposal, which every CometBFT signer can do. The signer refuses
// a height at which it has already voted.
func SignRecord(signer types.PrivValidator, chainID, peerID string, height int64) (*Record, error) {
	record, err := directory.SignRecord(signer, chainID, peerID, height)
	return (*Record)(record), err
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
	rival := n.directory.Rival()
	if rival == nil {
		return nil, false
	}
	return (*Record)(rival), n.links.To(rival.ID()).Usable() || len(n.relay.Ways(rival.ID())) > 0
}

func (n *Network) nameRival() {
	if rival, running := n.Rival(); running {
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
