package faulty

import (
	"crypto/sha256"
	"errors"
	"time"

	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

const lateBy = 400 * time.Millisecond

// A signer stands between an honest engine and its key, and carries out the orders.
type signer struct {
	*privval.FilePV
	home  string
	peers *sender
}

// SignProposal signs the proof of the peer ID outside the record of votes, as a node does with its own key.
func (s *signer) SignProposal(chainID string, proposal *cmtproto.Proposal) (err error) {
	if proposal.Round > 0 {
		return s.FilePV.SignProposal(chainID, proposal)
	}
	proposal.Signature, err = s.Key.PrivKey.Sign(types.ProposalSignBytes(chainID, proposal))
	return err
}

func (s *signer) SignVote(chainID string, vote *cmtproto.Vote) error {
	orders := ReadOrders(s.home)
	switch orders.Hostility {
	case Withhold:
		return errors.New("this validator is told to withhold its votes")
	case Late:
		time.Sleep(lateBy)
	}
	// The engine has chosen the later of the true time and the block's, as it would with the wrong one.
	if shown := time.Now().Add(orders.Ahead).UTC().Round(0); orders.Ahead > 0 && shown.After(vote.Timestamp) {
		vote.Timestamp = shown
	}
	if err := s.FilePV.SignVote(chainID, vote); err != nil || vote.Type != cmtproto.PrecommitType {
		return err
	}
	switch orders.Hostility {
	case Equivocate:
		return s.equivocate(chainID, *vote)
	case Flood:
		return s.peers.repeat(vote)
	}
	return nil
}

// equivocate sends its second vote before the engine can send the first.
func (s *signer) equivocate(chainID string, second cmtproto.Vote) (err error) {
	other := sha256.Sum256(second.BlockID.Hash)
	second.BlockID = cmtproto.BlockID{Hash: other[:], PartSetHeader: cmtproto.PartSetHeader{Total: 1, Hash: other[:]}}
	second.Signature, err = s.Key.PrivKey.Sign(types.VoteSignBytes(chainID, &second))
	if err != nil {
		return err
	}
	return s.peers.showToHalf(&second)
}
