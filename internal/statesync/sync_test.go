package statesync

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	abcicli "github.com/cometbft/cometbft/abci/client"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	ssproto "github.com/cometbft/cometbft/proto/tendermint/statesync"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	cmtstatesync "github.com/cometbft/cometbft/statesync"
	"github.com/cometbft/cometbft/types"
	"github.com/cosmos/gogoproto/proto"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/linktest"
)

const (
	chainHeight = 100
	chunkCount  = 12
)

func trueChunk(height uint64, index uint32) []byte { return fmt.Appendf(nil, "%d/%d;", height, index) }

// The application hash is simply all the chunks in order.
func trueHash(height uint64) (hash []byte) {
	for index := range uint32(chunkCount) {
		hash = append(hash, trueChunk(height, index)...)
	}
	return hash
}

type lightClient struct{ cmtstatesync.StateProvider }

func (lightClient) State(_ context.Context, height uint64) (sm.State, error) {
	if height > chainHeight {
		time.Sleep(verifyTimeout)
		return sm.State{}, errors.New("no such height")
	}
	return sm.State{LastBlockHeight: int64(height), AppHash: trueHash(height)}, nil
}

func (lightClient) Commit(_ context.Context, height uint64) (*types.Commit, error) {
	return &types.Commit{Height: int64(height)}, nil
}

// A donor is an application that has snapshots.
type donor struct {
	abci.BaseApplication
	heights func() []uint64
	chunk   func(height uint64, index uint32) []byte
}

func honest(heights ...uint64) *donor {
	return &donor{heights: func() []uint64 { return heights }, chunk: trueChunk}
}

func serving(height uint64, chunk func(uint64, uint32) []byte) *donor {
	return &donor{heights: honest(height).heights, chunk: chunk}
}

func liar(height uint64) *donor {
	return serving(height, func(uint64, uint32) []byte { return []byte("lie") })
}

func (d *donor) ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	list := &abci.ResponseListSnapshots{}
	for _, height := range d.heights() {
		list.Snapshots = append(list.Snapshots, &abci.Snapshot{Height: height, Format: uint32(height / 50), Chunks: chunkCount})
	}
	return list, nil
}

func (d *donor) LoadSnapshotChunk(_ context.Context, r *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	return &abci.ResponseLoadSnapshotChunk{Chunk: d.chunk(r.Height, r.Chunk)}, nil
}

// A recipient accepts everything, except as its script says.
type recipient struct {
	abci.BaseApplication
	height  uint64
	chunks  [chunkCount][]byte
	offered []uint64
	applied []uint32
	onOffer map[uint64]abci.ResponseOfferSnapshot_Result
	// onApply is by the number of calls before.
	onApply      map[int]abci.ResponseApplySnapshotChunk
	checksChunks bool
}

func (r *recipient) OfferSnapshot(_ context.Context, offer *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	r.height, r.chunks = offer.Snapshot.Height, [chunkCount][]byte{}
	r.offered = append(r.offered, r.height)
	if !bytes.Equal(offer.AppHash, trueHash(r.height)) {
		return nil, errors.New("offered without the light client's hash")
	}
	return &abci.ResponseOfferSnapshot{Result: max(r.onOffer[r.height], abci.ResponseOfferSnapshot_ACCEPT)}, nil
}

func (r *recipient) ApplySnapshotChunk(_ context.Context, c *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	answer, scripted := r.onApply[len(r.applied)]
	r.applied, r.chunks[c.Index] = append(r.applied, c.Index), c.Chunk
	if r.checksChunks && !bytes.Equal(c.Chunk, trueChunk(r.height, c.Index)) {
		answer = abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_RETRY, RejectSenders: []string{c.Sender}}
	} else if !scripted {
		answer.Result = abci.ResponseApplySnapshotChunk_ACCEPT
	}
	return &answer, nil
}

func (r *recipient) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{LastBlockHeight: int64(r.height), LastBlockAppHash: bytes.Join(r.chunks[:], nil)}, nil
}

func newService(app abci.Application, logger cmtlog.Logger) *Service {
	client := abcicli.NewLocalClient(nil, app)
	return New(proxy.NewAppConnSnapshot(client, proxy.NopMetrics()), proxy.NewAppConnQuery(client, proxy.NopMetrics()), logger)
}

// restoreFrom runs in a synctest bubble, and returns the height restored and the log.
func restoreFrom(t *testing.T, discovery time.Duration, app *recipient, donors ...*donor) (height int64, log string, err error) {
	synctest.Test(t, func(t *testing.T) {
		var lines bytes.Buffer
		service := newService(app, cmtlog.NewTMLogger(&lines))
		var ends []*linktest.End
		for i, d := range donors {
			toDonor, toRecipient := linktest.Join(t, service, newService(d, cmtlog.NewNopLogger()), fmt.Sprint("donor ", i))
			ends = append(ends, toDonor, toRecipient)
		}
		config := cmtconfig.DefaultStateSyncConfig()
		config.DiscoveryTime = discovery
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		defer cancel()
		var state sm.State
		state, _, err = service.syncWith(ctx, config, lightClient{})
		height, log = state.LastBlockHeight, lines.String()
		for _, end := range ends {
			require.NoError(t, end.Dropped())
		}
	})
	return height, log, err
}

func TestTheBestSnapshotThatWorksIsRestored(t *testing.T) {
	var invented atomic.Uint64
	type offers = map[uint64]abci.ResponseOfferSnapshot_Result
	for name, test := range map[string]struct {
		app    recipient
		donors []*donor
		tried  []uint64
	}{
		"the newest":            {donors: []*donor{honest(), honest(10, 20), honest(20, 5)}, tried: []uint64{20}},
		"one is rejected":       {recipient{onOffer: offers{20: abci.ResponseOfferSnapshot_REJECT}}, []*donor{honest(10, 20)}, []uint64{20, 10}},
		"a format is rejected":  {recipient{onOffer: offers{70: abci.ResponseOfferSnapshot_REJECT_FORMAT}}, []*donor{honest(10, 60, 70)}, []uint64{70, 10}},
		"a sender is rejected":  {recipient{onOffer: offers{30: abci.ResponseOfferSnapshot_REJECT_SENDER}}, []*donor{honest(20, 30), honest(10)}, []uint64{30, 10}},
		"a peer lies in chunks": {recipient{checksChunks: true}, []*donor{liar(20), honest(20)}, []uint64{20}},
		"a peer has pruned it":  {donors: []*donor{serving(20, func(uint64, uint32) []byte { return nil }), honest(10)}, tried: []uint64{20, 10}},
		"a peer stalls": {donors: []*donor{honest(20), serving(20, func(uint64, uint32) []byte {
			time.Sleep(time.Hour)
			return nil
		})}, tried: []uint64{20}},
		"the only peer is slow": {donors: []*donor{serving(20, func(height uint64, index uint32) []byte {
			time.Sleep(15 * time.Second)
			return trueChunk(height, index)
		})}, tried: []uint64{20}},
		"a peer keeps inventing heights": {donors: []*donor{honest(10), {heights: func() []uint64 { return []uint64{1000 + invented.Add(1)} }}}, tried: []uint64{10}},
	} {
		t.Run(name, func(t *testing.T) {
			height, _, err := restoreFrom(t, 15*time.Second, &test.app, test.donors...)
			require.NoError(t, err)
			require.Equal(t, test.tried, test.app.offered)
			require.EqualValues(t, test.tried[len(test.tried)-1], height)
		})
	}
}

func TestTheApplicationCanHaveChunksOrTheWholeSnapshotAgain(t *testing.T) {
	app := &recipient{onApply: map[int]abci.ResponseApplySnapshotChunk{
		1: {Result: abci.ResponseApplySnapshotChunk_RETRY},
		3: {Result: abci.ResponseApplySnapshotChunk_ACCEPT, RefetchChunks: []uint32{0, 999}},
		5: {Result: abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT},
	}}
	_, _, err := restoreFrom(t, 0, app, honest(10))
	require.NoError(t, err)
	require.Equal(t, []uint64{10, 10}, app.offered)
	require.Equal(t, []uint32{0, 1, 1, 2, 0, 3, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}, app.applied)
}

func TestAFalseSnapshotThatTheApplicationAcceptsIsCaught(t *testing.T) {
	_, _, err := restoreFrom(t, 0, &recipient{}, liar(10))
	require.ErrorContains(t, err, "the snapshot was false")
}

func TestTheApplicationCanAbort(t *testing.T) {
	app := &recipient{onApply: map[int]abci.ResponseApplySnapshotChunk{2: {Result: abci.ResponseApplySnapshotChunk_ABORT}}}
	_, _, err := restoreFrom(t, 0, app, honest(10, 20))
	require.ErrorIs(t, err, errAborted)
}

func TestNoSnapshotOnOfferIsSaid(t *testing.T) {
	_, _, err := restoreFrom(t, 0, &recipient{}, honest(), honest())
	require.ErrorContains(t, err, "no snapshot is on offer from 2 peers")

	var asked atomic.Int64
	late := &donor{chunk: trueChunk, heights: func() []uint64 { return []uint64{10}[:min(1, asked.Add(1)/10)] }}
	height, log, err := restoreFrom(t, 15*time.Second, &recipient{}, late)
	require.NoError(t, err)
	require.Contains(t, log, "no snapshot is on offer from 1 peers")
	require.EqualValues(t, 10, height)
}

func TestBadLightClientSettingsAreNamed(t *testing.T) {
	config := cmtconfig.DefaultStateSyncConfig()
	config.Enable = true
	_, _, err := newService(&recipient{}, cmtlog.NewNopLogger()).Sync(t.Context(), config, sm.State{})
	require.ErrorContains(t, err, "rpc_servers")
}

func unaskedFrames(t testing.TB) (frames [][]byte) {
	for _, body := range []wrapper{
		&ssproto.SnapshotsResponse{Height: 1, Chunks: 1}, &ssproto.ChunkResponse{Height: 1}, &ssproto.ChunkResponse{Chunk: make([]byte, 100)},
	} {
		frame, err := proto.Marshal(body.Wrap())
		require.NoError(t, err)
		frames = append(frames, frame)
	}
	return append(frames, []byte{}, []byte{0xff})
}

func TestAPeerThatSendsWhatWasNotAskedForIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, frame := range unaskedFrames(t) {
			toNode, sender := linktest.Join(t, newService(honest(), cmtlog.NewNopLogger()), newService(honest(), cmtlog.NewNopLogger()), "node")
			toNode.Send(link.Snapshots, frame)
			synctest.Wait()
			require.Error(t, sender.Dropped())
		}
	})
}

func FuzzMessage(f *testing.F) {
	for _, frame := range unaskedFrames(f) {
		f.Add(frame)
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		service := newService(honest(10), cmtlog.NewNopLogger())
		peer, _ := linktest.Join(t, service, newService(honest(), cmtlog.NewNopLogger()), "peer")
		service.askForOffers(true)
		service.mu.Lock()
		from := service.peers[peer]
		service.mu.Unlock()
		service.Receive(peer, link.Snapshots, frame)
		for _, one := range from.offers {
			require.True(t, int64(one.Height) > 0 && one.Chunks > 0)
		}
	})
}
