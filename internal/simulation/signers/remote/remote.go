// Package remote serves a model of tmkms or Horcrux to nodes, over CometBFT's privval protocol.
package remote

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/libs/protoio"
	"github.com/cometbft/cometbft/privval"
	privvalproto "github.com/cometbft/cometbft/proto/tendermint/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/simulation/signers"
)

const (
	redialInterval  = 50 * time.Millisecond
	maxRequestBytes = 2 << 20
)

// Serve dials a node's host:port again and again until the context ends, and answers its requests. Call it
// once for each node of a validator.
//
// As the real ones do, a *signers.TMKMS hangs up on a request for an earlier position, and a *signers.Horcrux
// answers with nothing but the signatures and the timestamp.
func Serve(ctx context.Context, address, chainID string, signer types.PrivValidator) {
	dial := privval.DialTCPFn(address, time.Minute, ed25519.GenPrivKey())
	for ctx.Err() == nil {
		if conn, err := dial(); err == nil {
			answer(ctx, conn, chainID, signer)
		}
		time.Sleep(redialInterval)
	}
}

func answer(ctx context.Context, conn net.Conn, chainID string, signer types.PrivValidator) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	reader, writer := protoio.NewDelimitedReader(conn, maxRequestBytes), protoio.NewDelimitedWriter(conn)
	err := conn.SetDeadline(time.Time{})
	for err == nil {
		var request privvalproto.Message
		if _, err := reader.ReadMsg(&request); err != nil {
			return
		}
		response, refusal := privval.DefaultValidationRequestHandler(signer, request, chainID)
		switch signer.(type) {
		case *signers.TMKMS:
			if errors.Is(refusal, signers.ErrRegression) {
				return
			}
		case *signers.Horcrux:
			keepOnlySignatures(response)
		}
		_, err = writer.WriteMsg(&response)
	}
}

func keepOnlySignatures(response privvalproto.Message) {
	if signed := response.GetSignedVoteResponse(); signed != nil {
		vote := signed.Vote
		signed.Vote = cmtproto.Vote{
			Timestamp: vote.Timestamp, Signature: vote.Signature, ExtensionSignature: vote.ExtensionSignature,
		}
	}
	if signed := response.GetSignedProposalResponse(); signed != nil {
		signed.Proposal = cmtproto.Proposal{Timestamp: signed.Proposal.Timestamp, Signature: signed.Proposal.Signature}
	}
}
