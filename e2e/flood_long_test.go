//go:build long

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/p2p"
	"github.com/oortbft/oort/testnet"
)

// A flooder holds a validator's keys, and sends each peer junk as fast as the peer reads it.
type flooder struct {
	network *p2p.Network
	junk    func(peer message.Status) (link.Lane, []byte)
	sending sync.WaitGroup
	sent    atomic.Int64
	links   sync.Map // from link.Peer to *floodedLink
}

type floodedLink struct {
	status atomic.Pointer[message.Status]
	stop   context.CancelFunc
}

func (f *flooder) PeerUp(peer link.Peer) {
	ctx, stop := context.WithCancel(context.Background())
	flooded := &floodedLink{stop: stop}
	f.links.Store(peer, flooded)
	f.sending.Go(func() {
		var queued int64
		for ctx.Err() == nil {
			// A full queue would end the link at this side.
			status := flooded.status.Load()
			if status == nil || queued-f.written(peer) > 4<<20 {
				_ = testnet.Sleep(ctx, time.Millisecond)
				continue
			}
			lane, frame := f.junk(*status)
			peer.Send(lane, frame)
			queued += int64(len(frame))
			f.sent.Add(int64(len(frame)))
		}
	})
}

func (f *flooder) written(peer link.Peer) int64 {
	peers := f.network.Peers()
	if at := slices.IndexFunc(peers, func(info p2p.PeerInfo) bool { return info.ID == peer.ID() }); at >= 0 {
		return peers[at].Sent
	}
	return 0
}

func (f *flooder) FrameLimit(link.Peer, link.Lane) int { return types.MaxBlockSizeBytes }

func (f *flooder) link(peer link.Peer) *floodedLink {
	flooded, _ := f.links.Load(peer)
	return flooded.(*floodedLink)
}

func (f *flooder) Receive(peer link.Peer, lane link.Lane, frame []byte) {
	decoded, _ := message.Decode(frame)
	if status, ok := decoded.(message.Status); ok && lane == link.Votes {
		f.link(peer).status.Store(&status)
	}
}

func (f *flooder) PeerDown(peer link.Peer) { f.link(peer).stop() }

// floodAs starts a flooder in the place of a node that is down.
func (c *cluster) floodAs(index int, junk func(message.Status) (link.Lane, []byte)) *flooder {
	t := c.t
	config, err := node.LoadConfig(c.manifest().Nodes[index].Home)
	require.NoError(t, err)
	key, err := cmtp2p.LoadNodeKey(config.NodeKeyFile())
	require.NoError(t, err)
	var chain struct {
		ID      string            `json:"chain_id"`
		Genesis cmtbytes.HexBytes `json:"genesis_hash"`
	}
	require.NoError(t, json.Unmarshal([]byte(readFile(t, filepath.Join(config.DataDir(), "oort.json"))), &chain))
	record, err := p2p.UnmarshalRecord([]byte(readFile(t, filepath.Join(config.DataDir(), "oort.proof"))))
	require.NoError(t, err)

	f := &flooder{junk: junk}
	f.network, err = p2p.New(p2p.Config{
		NodeKey: key.PrivKey, ChainID: chain.ID, GenesisHash: chain.Genesis, Logger: cmtlog.NewNopLogger(),
		Settings: map[string]string{
			"acs.early_rounds": strconv.Itoa(config.ACS.EarlyRounds), "acs.first_round": config.ACS.FirstRound,
			"acs.sharing": config.ACS.Sharing, "acs.merge": config.ACS.Merge,
		},
		Listen: config.P2P.ListenAddresses, Peers: config.P2P.PersistentPeers,
	})
	require.NoError(t, err)
	require.NoError(t, f.network.SetRecord(record))
	f.network.Handle(f, link.Votes, link.Bulk, link.Txs, link.Evidence)
	f.network.Start()
	t.Cleanup(func() {
		require.NoError(t, f.network.Close())
		f.sending.Wait()
	})
	return f
}

// smallJunk is short messages of small numbers, which is what phases, iterations and votes look like.
func smallJunk(height int64, session message.Session) []byte {
	batch := message.Batch{Height: height, Session: session}
	for range 3000 {
		item := make(message.Agreement, 2+rand.IntN(12))
		for i := range item {
			item[i] = byte(rand.IntN([]int{3, 6, 128}[rand.IntN(3)]))
		}
		batch.Items = append(batch.Items, item)
	}
	return message.Encode(batch)
}

func TestRecoveryUnderAFloodFromAValidator(t *testing.T) {
	block := make([]byte, types.DefaultBlockParams().MaxBytes)
	for name, flood := range map[string]struct {
		bytes int64
		junk  func(message.Status) (link.Lane, []byte)
	}{
		"protocol messages": {100e6, func(peer message.Status) (link.Lane, []byte) {
			return link.Votes, smallJunk(peer.Height, peer.Session)
		}},
		"later heights": {30e6, func(peer message.Status) (link.Lane, []byte) {
			return link.Votes, smallJunk(peer.Height+1+rand.Int64N(1000)/999<<30, peer.Session)
		}},
		"the longest frames": {2e9, func(peer message.Status) (link.Lane, []byte) {
			proposal := message.Proposal{Manifest: block[:rand.IntN(1<<20)], Bodies: [][]byte{block}}
			return link.Bulk, message.Encode(message.Batch{Height: peer.Height, Session: peer.Session, Items: []message.Item{proposal}})
		}},
		"refused transactions": {300e6, func(peer message.Status) (link.Lane, []byte) { return link.Txs, refusedTxs(peer.Height) }},
		"requests for blocks": {20e3, func(message.Status) (link.Lane, []byte) {
			return link.Votes, message.Encode(message.WantBlocks{From: 1, Count: message.MaxWantedBlocks})
		}},
	} {
		t.Run(name, func(t *testing.T) { upAndBusy(t).endure(flood.bytes, flood.junk) })
	}
}

func upAndBusy(t *testing.T) *cluster {
	c := up(t)
	c.pump(256, 20*time.Millisecond, 0, 1, 2)
	c.reach(0, 70)
	return c
}

// endure floods the others in the place of node 3, with that many bytes and for at least 40 blocks.
func (c *cluster) endure(bytes int64, junk func(message.Status) (link.Lane, []byte)) {
	t := c.t
	c.do("kill 3")
	from, started := c.height(0), time.Now()
	f := c.floodAs(3, junk)
	for goal := from + 40; f.sent.Load() < bytes || c.height(0) < goal; {
		before := f.sent.Load()
		c.reach(0, c.height(0)+5)
		eventually(t, "the flood to go on", func(context.Context) bool { return f.sent.Load() > before || before >= bytes })
	}
	used := c.memory(fmt.Sprintf("after %d MB and %d blocks in %s", f.sent.Load()/1e6, c.height(0)-from, time.Since(started).Round(time.Second)), 0, 1, 2)
	require.Less(t, used.Peak, int64(300e6))
	c.exchange("during the flood", 0, 1, 2)
}

// refusedTxs is the mempool's message of bodies, with transactions that kv refuses.
func refusedTxs(height int64) []byte {
	const kindBodies, count = 3, 1024
	w := wire.Writer{kindBodies}
	w.Int64(height)
	w.Int(count)
	for range count {
		w.Bytes(fmt.Appendf(nil, "%01000d", rand.Uint64()))
	}
	return w
}

func TestRecoveryUnderAFloodOfPaddedEvidence(t *testing.T) {
	c, height := upAndBusy(t), int64(2)
	config, err := node.LoadConfig(c.manifest().Nodes[3].Home)
	require.NoError(t, err)
	client, err := c.manifest().Nodes[0].Client()
	require.NoError(t, err)
	header, err := client.Header(t.Context(), &height)
	require.NoError(t, err)
	members, err := client.Validators(t.Context(), &height, nil, nil)
	require.NoError(t, err)
	key := privval.LoadFilePVEmptyState(config.PrivValidatorKeyFile(), "").Key.PrivKey
	mock, err := types.NewMockDuplicateVoteEvidenceWithValidator(height, header.Header.Time, types.MockPV{PrivKey: key}, header.Header.ChainID)
	require.NoError(t, err)
	double, err := types.NewDuplicateVoteEvidence(mock.VoteA, mock.VoteB, header.Header.Time, types.NewValidatorSet(members.Validators))
	require.NoError(t, err)

	padding := make([]byte, 3<<20)
	c.endure(1e9, func(message.Status) (link.Lane, []byte) {
		padded := double.ToProto()
		padded.VoteA.Extension, padded.VoteA.ExtensionSignature, padded.VoteA.ValidatorIndex = padding, []byte{1}, rand.Int32()
		encoded, _ := (&cmtproto.Evidence{Sum: &cmtproto.Evidence_DuplicateVoteEvidence{DuplicateVoteEvidence: padded}}).Marshal()
		return link.Evidence, append([]byte{0}, encoded...)
	})
	committed := 0
	for last := c.height(0); height <= last; height++ {
		block, err := client.Block(t.Context(), &height)
		require.NoError(t, err)
		committed += len(block.Block.Evidence.Evidence)
	}
	require.Equal(t, 1, committed)
}
