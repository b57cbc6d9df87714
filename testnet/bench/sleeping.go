package bench

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abciserver "github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/oortbft/oort/internal/ports"
)

// What the sleeping application takes, in each call that has such a cost.
const (
	sleepPerTx    = time.Millisecond
	sleepPerBlock = 100 * time.Millisecond
)

// A sleepingApp sleeps where a real application computes, so that each node seems to have a machine of its own.
// Like the Cosmos SDK it is optimistic: it starts to execute a block as soon as it has accepted it. Its server
// makes one call at a time.
type sleepingApp struct {
	*kvstore.Application
	// accepted is the block that it is executing ahead of time, which it will have done at executed.
	accepted []byte
	executed time.Time
}

func txTime(txs [][]byte) time.Duration { return time.Duration(len(txs)) * sleepPerTx }

func (a *sleepingApp) CheckTx(ctx context.Context, r *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	time.Sleep(sleepPerTx)
	return a.Application.CheckTx(ctx, r)
}

func (a *sleepingApp) PrepareProposal(
	ctx context.Context, r *abci.RequestPrepareProposal,
) (*abci.ResponsePrepareProposal, error) {
	response, err := a.Application.PrepareProposal(ctx, r)
	time.Sleep(txTime(response.GetTxs()))
	return response, err
}

func (a *sleepingApp) ProcessProposal(
	ctx context.Context, r *abci.RequestProcessProposal,
) (*abci.ResponseProcessProposal, error) {
	time.Sleep(txTime(r.Txs))
	a.execute(r.Hash, r.Txs)
	return a.Application.ProcessProposal(ctx, r)
}

func (a *sleepingApp) FinalizeBlock(
	ctx context.Context, r *abci.RequestFinalizeBlock,
) (*abci.ResponseFinalizeBlock, error) {
	if !bytes.Equal(r.Hash, a.accepted) {
		a.execute(r.Hash, r.Txs)
	}
	time.Sleep(time.Until(a.executed))
	return a.Application.FinalizeBlock(ctx, r)
}

func (a *sleepingApp) execute(block []byte, txs [][]byte) {
	a.accepted, a.executed = block, time.Now().Add(sleepPerBlock+txTime(txs))
}

func (a *sleepingApp) Commit(ctx context.Context, r *abci.RequestCommit) (*abci.ResponseCommit, error) {
	time.Sleep(sleepPerBlock)
	return a.Application.Commit(ctx, r)
}

// serveSleepingApps runs the applications in this process until ctx ends.
func serveSleepingApps(ctx context.Context, count int) (addresses []string, err error) {
	for range count {
		port, lock, err := ports.Reserve()
		if err != nil {
			return nil, err
		}
		address := "tcp://" + ports.Address(port)
		server := abciserver.NewSocketServer(address, &sleepingApp{Application: kvstore.NewInMemoryApplication()})
		if err := server.Start(); err != nil {
			return nil, errors.Join(err, lock.Close())
		}
		context.AfterFunc(ctx, func() {
			_ = server.Stop()
			_ = lock.Close()
		})
		addresses = append(addresses, address)
	}
	return addresses, nil
}
