package node

import (
	"context"
	"fmt"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node/internal/keys"
	"github.com/oortbft/oort/node/internal/logging"
)

// A signer is the validator's key, wherever it is held.
type signer struct {
	types.PrivValidator
	key crypto.PubKey
	// file is nil unless the key is in the home.
	file *privval.FilePV
}

// GetPubKey does not ask a remote signer again.
func (s *signer) GetPubKey() (crypto.PubKey, error) { return s.key, nil }

// signedHeight is the highest at which a key in the home has signed. A remote signer does not tell.
func (s *signer) signedHeight() int64 {
	if s.file == nil {
		return 0
	}
	last := s.file.LastSignState
	if last.Step == 0 { // as written by hand, for a key whose record was lost
		return last.Height - 1
	}
	return last.Height
}

// SignProposal signs the engine's entry into a later round, or in round 0 the proof of this node's peer ID.
// Two proofs do no harm, so a key at hand signs them outside the record that orders its votes. That record
// would refuse at a height where the validator has voted, and the chain may need it at that very height.
func (s *signer) SignProposal(chainID string, proposal *cmtproto.Proposal) (err error) {
	if s.file == nil || proposal.Round > 0 {
		return s.PrivValidator.SignProposal(chainID, proposal)
	}
	proposal.Signature, err = s.file.Key.PrivKey.Sign(types.ProposalSignBytes(chainID, proposal))
	return err
}

func (n *Node) openSigner(ctx context.Context) (s *signer, err error) {
	s = &signer{PrivValidator: n.signer}
	switch {
	case n.signer != nil:
	case n.config.PrivValidatorListenAddr != "":
		if s.PrivValidator, err = n.awaitRemoteSigner(ctx); err != nil {
			return nil, fmt.Errorf("priv_validator_laddr: %w", err)
		}
	default:
		if s.file, err = keys.LoadFileSigner(&n.config); err != nil {
			return nil, err
		}
		s.PrivValidator = s.file
	}
	if s.key, err = s.PrivValidator.GetPubKey(); err != nil {
		return nil, fmt.Errorf("asking the signer for its key on chain %q: %w", n.genesis.ChainID, err)
	}
	return s, nil
}

// awaitRemoteSigner's client does not retry: the engine does, and serves its peers in between.
func (n *Node) awaitRemoteSigner(ctx context.Context) (types.PrivValidator, error) {
	address := n.config.PrivValidatorListenAddr
	endpoint, err := privval.NewSignerListenerFromAddr(address, n.nodeKey, logging.Silent(n.log("privval")))
	if err != nil {
		return nil, err
	}
	client, err := privval.NewSignerClient(endpoint, n.genesis.ChainID)
	if err != nil {
		return nil, err
	}
	n.onClose(endpoint.Stop)
	n.logger.Info("waiting for the remote signer", "address", address)
	n.rpc.Unavailable("the node is waiting for its remote signer to connect")
	for client.WaitForConnection(100*time.Millisecond) != nil {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	return client, nil
}
