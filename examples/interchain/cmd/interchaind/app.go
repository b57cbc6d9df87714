package main

import (
	"io"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/ibc-go/v10/testing/simapp"
	"github.com/spf13/cast"
)

// exampleSettings ends app.toml. The SDK's own mempool.max-txs chooses its mempool, and with it the
// ProcessProposal that verifies every transaction.
const exampleSettings = `
[example]

# Execute a block as soon as ProcessProposal accepts it.
optimistic-execution = false

# Play a faulty validator, whose proposals end in a transaction that does not decode.
propose-junk = false
`

// newApp is ibc-go's sample application, with the proposal handlers of a chain that has an oracle.
func newApp(logger log.Logger, db dbm.DB, trace io.Writer, settings servertypes.AppOptions) servertypes.Application {
	options := server.DefaultBaseappOptions(settings)
	if cast.ToBool(settings.Get("example.optimistic-execution")) {
		options = append(options, baseapp.SetOptimisticExecution())
	}
	app := simapp.NewSimApp(logger, db, trace, false, settings, options...)

	stock := baseapp.NewDefaultProposalHandler(app.Mempool(), app)
	prepare := injectExtensions(app.StakingKeeper, stock.PrepareProposalHandler())
	if cast.ToBool(settings.Get("example.propose-junk")) {
		prepare = appendJunk(prepare)
	}
	app.SetPrepareProposal(prepare)
	app.SetProcessProposal(demandExtensions(app.StakingKeeper, stock.ProcessProposalHandler()))
	app.SetExtendVoteHandler(observeClock)

	if err := app.LoadLatestVersion(); err != nil {
		panic(err) // the SDK's AppCreator has no other way to fail
	}
	return app
}
