// Package signing stands between a node and its validator's key, wherever that is held. It ties the key to
// the node's peer ID, and withholds it where another node may be using it.
package signing

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cometbft/cometbft/crypto"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node/internal/keys"
	"github.com/oortbft/oort/node/internal/logging"
	"github.com/oortbft/oort/node/internal/settings"
)

// Parts are what a Signer is made from.
type Parts struct {
	Config *settings.Config
	// Given is a signer in this process. If it is nil, the settings name one.
	Given   types.PrivValidator
	ChainID string
	NodeKey crypto.PrivKey
	Logger  cmtlog.Logger
	// Busy is told why the node does not serve yet.
	Busy func(reason string)
}

// A Signer is the types.PrivValidator that the engine is given.
type Signer struct {
	parts Parts
	key   crypto.PubKey
	// file is nil unless the key is in the home.
	file *privval.FilePV
	// listener is nil unless the signer is remote.
	listener *privval.SignerListenerEndpoint
	// permits must all allow a signature at a height.
	permits []func(height int64) error

	mu    sync.Mutex
	inner types.PrivValidator
}

// Open waits for a remote signer to connect.
func Open(ctx context.Context, parts Parts) (*Signer, error) {
	s := &Signer{parts: parts, inner: parts.Given}
	if err := s.open(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Signer) open(ctx context.Context) (err error) {
	switch {
	case s.inner != nil:
	case s.parts.Config.PrivValidatorListenAddr != "":
		if err := s.awaitRemote(ctx); err != nil {
			return fmt.Errorf("priv_validator_laddr: %w", err)
		}
	default:
		s.file, err = keys.LoadFileSigner(s.parts.Config)
		if err != nil {
			return err
		}
		s.inner = s.file
	}
	s.key, err = s.inner.GetPubKey()
	if err != nil {
		return fmt.Errorf("asking the signer for its key on chain %q: %w", s.parts.ChainID, err)
	}
	return nil
}

// awaitRemote's client does not retry: the engine does, and serves its peers in between.
func (s *Signer) awaitRemote(ctx context.Context) error {
	address, logger := s.parts.Config.PrivValidatorListenAddr, s.parts.Logger
	listener, err := privval.NewSignerListenerFromAddr(address, s.parts.NodeKey,
		logging.Silent(logger.With("module", "privval")))
	if err != nil {
		return err
	}
	client, err := privval.NewSignerClient(listener, s.parts.ChainID)
	if err != nil {
		return err
	}
	s.listener, s.inner = listener, client
	logger.Info("waiting for the remote signer", "address", address)
	s.parts.Busy("the node is waiting for its remote signer to connect")
	for client.WaitForConnection(100*time.Millisecond) != nil {
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// Close stops listening for a remote signer.
func (s *Signer) Close() error {
	if s.listener == nil {
		return nil
	}
	return s.listener.Stop()
}

// Key is the validator's.
func (s *Signer) Key() crypto.PubKey { return s.key }

// GetPubKey does not ask a remote signer again.
func (s *Signer) GetPubKey() (crypto.PubKey, error) { return s.key, nil }

// SignedHeight is the highest at which a key in the home has signed. A remote signer does not tell.
func (s *Signer) SignedHeight() int64 {
	if s.file == nil {
		return 0
	}
	last := s.file.LastSignState
	if last.Step == 0 { // as written by hand, for a key whose record was lost
		return last.Height - 1
	}
	return last.Height
}

// SignVote implements types.PrivValidator.
func (s *Signer) SignVote(chainID string, vote *cmtproto.Vote) error {
	if err := s.permit(vote.Height); err != nil {
		return err
	}
	return s.ask(func() error { return s.inner.SignVote(chainID, vote) })
}

// SignProposal implements types.PrivValidator.
func (s *Signer) SignProposal(chainID string, proposal *cmtproto.Proposal) error {
	if err := s.permit(proposal.Height); err != nil {
		return err
	}
	return s.ask(func() error { return s.inner.SignProposal(chainID, proposal) })
}

func (s *Signer) permit(height int64) error {
	for _, permit := range s.permits {
		if err := permit(height); err != nil {
			return err
		}
	}
	return nil
}

// ask makes one request at a time. tmkms refuses an earlier position by hanging up, and CometBFT's listener
// would keep the dead connection until its next ping.
func (s *Signer) ask(request func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := request()
	_, answered := errors.AsType[*privval.RemoteSignerError](err)
	if err != nil && !answered && s.listener != nil {
		s.listener.DropConnection()
	}
	return err
}

func (s *Signer) isReachable() bool {
	return s.ask(func() error {
		_, err := s.inner.GetPubKey()
		return err
	}) == nil
}

// A recordSigner needs no permit, since peers must know the node before it votes.
type recordSigner struct{ *Signer }

// SignProposal keeps a key at hand from noting the signature. Two records do no harm, and its note of its
// votes would refuse one at a height where the chain may need this validator.
func (s recordSigner) SignProposal(chainID string, proposal *cmtproto.Proposal) (err error) {
	if s.file == nil {
		return s.ask(func() error { return s.inner.SignProposal(chainID, proposal) })
	}
	proposal.Signature, err = s.file.Key.PrivKey.Sign(types.ProposalSignBytes(chainID, proposal))
	return err
}
