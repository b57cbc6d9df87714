package signers

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

var errBadSignature = errors.New("the signature is not of what was asked")

type request struct {
	at     Position
	block  byte // 0 is nil
	second int64
}

func ask(signer types.PrivValidator, r request) error {
	var id cmtproto.BlockID
	if r.block != 0 {
		id.Hash = bytes.Repeat([]byte{r.block}, 32)
	}
	var err error
	var signBytes, signature []byte
	if r.at.Step == Propose {
		proposal := &cmtproto.Proposal{Height: r.at.Height, Round: r.at.Round, BlockID: id}
		err = signer.SignProposal("chain", proposal)
		signBytes, signature = types.ProposalSignBytes("chain", proposal), proposal.Signature
	} else {
		vote := &cmtproto.Vote{Type: cmtproto.PrevoteType, Height: r.at.Height, Round: r.at.Round, BlockID: id}
		vote.Timestamp = time.Unix(r.second, 0)
		if r.at.Step == Precommit {
			vote.Type = cmtproto.PrecommitType
		}
		err = signer.SignVote("chain", vote)
		signBytes, signature = types.VoteSignBytes("chain", vote), vote.Signature
	}
	if key, _ := signer.GetPubKey(); err == nil && !key.VerifySignature(signBytes, signature) {
		return errBadSignature
	}
	return err
}

func TestEachSignersRules(t *testing.T) {
	key := ed25519.GenPrivKey()
	tmkms, horcrux := NewTMKMS(key), NewHorcrux(key)
	for i, step := range []struct {
		request
		tmkms, horcrux error
	}{
		{request{Position{1, 0, Propose}, 'a', 0}, nil, nil},
		{request{Position{1, 0, Propose}, 'b', 0}, ErrConflict, errBadSignature},
		{request{Position{1, 0, Prevote}, 'b', 0}, ErrConflict, nil},
		{request{Position{1, 0, Precommit}, 0, 0}, nil, nil},
		{request{Position{1, 0, Precommit}, 'a', 0}, ErrConflict, ErrConflict},
		{request{Position{1, 1, Precommit}, 'a', 0}, nil, nil},
		{request{Position{1, 1, Precommit}, 'a', 1}, nil, nil},
		{request{Position{1, 1, Precommit}, 0, 0}, ErrConflict, ErrConflict},
		{request{Position{1, 1, Prevote}, 'a', 0}, ErrRegression, ErrRegression},
		{request{Position{4, 0, Prevote}, 'c', 0}, nil, nil},
		{request{Position{1, 1, Precommit}, 'a', 0}, ErrRegression, nil},
		{request{Position{1, 1, Precommit}, 'a', 2}, ErrRegression, ErrRegression},
		{request{Position{5, 0, Prevote}, 'c', 0}, nil, nil},
		{request{Position{1, 1, Precommit}, 'a', 0}, ErrRegression, ErrRegression},
	} {
		require.ErrorIs(t, ask(tmkms, step.request), step.tmkms, "tmkms, request %d", i)
		require.ErrorIs(t, ask(horcrux, step.request), step.horcrux, "Horcrux, request %d", i)
	}
}
