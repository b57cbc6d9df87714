// Package statesync serves the application's snapshots, and restores one on a new node.
//
// Peers are not trusted: the application hash that a snapshot must produce, and the chain's state at
// its height, come from CometBFT's light client. The messages are CometBFT's.
package statesync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	ssproto "github.com/cometbft/cometbft/proto/tendermint/statesync"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cosmos/gogoproto/proto"
	"golang.org/x/time/rate"

	"github.com/oortbft/oort/internal/link"
)

const (
	// The limits on a chunk, on a snapshot's description and on the snapshots listed are CometBFT's.
	maxChunkBytes       = 16_000_000
	maxDescriptionBytes = 4_000_000
	maxListed           = 10
	maxRequestBytes     = 64
	// requestsPerSecond bounds the calls to the application that one peer can cause.
	requestsPerSecond = 100
)

var errUnasked = errors.New("it sent a snapshot or chunk that was not asked for")

// A Service is the link.Handler of the Snapshots lane.
type Service struct {
	app    proxy.AppConnSnapshot
	query  proxy.AppConnQuery
	logger cmtlog.Logger

	mu    sync.Mutex
	peers map[link.Peer]*remote
}

// A remote is a peer. Its fields, but for requests, belong to Service.mu.
type remote struct {
	link.Peer
	requests *rate.Limiter
	// asked is set once this node has asked it for anything. Until then it may only send requests.
	asked  bool
	offers []*snapshot
	// awaited has an entry for each chunk that it has been asked for and has not answered.
	awaited map[chunkID]chan<- chunk
}

// New makes a service. It serves snapshots as soon as it has peers.
func New(app proxy.AppConnSnapshot, query proxy.AppConnQuery, logger cmtlog.Logger) *Service {
	return &Service{app: app, query: query, logger: logger, peers: map[link.Peer]*remote{}}
}

// PeerUp implements link.Handler.
func (s *Service) PeerUp(peer link.Peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.peers[peer] = &remote{
		Peer: peer, requests: rate.NewLimiter(requestsPerSecond, maxListed), awaited: map[chunkID]chan<- chunk{},
	}
}

// PeerDown implements link.Handler.
func (s *Service) PeerDown(peer link.Peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.peers, peer)
}

// FrameLimit implements link.Handler.
func (s *Service) FrameLimit(peer link.Peer, _ link.Lane) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.peers[peer].asked {
		return maxChunkBytes + maxRequestBytes
	}
	return maxRequestBytes
}

// Receive implements link.Handler.
func (s *Service) Receive(peer link.Peer, _ link.Lane, frame []byte) {
	s.mu.Lock()
	from := s.peers[peer]
	s.mu.Unlock()
	var message ssproto.Message
	err := message.Unmarshal(frame)
	if err == nil {
		switch body := message.Sum.(type) {
		case *ssproto.Message_SnapshotsRequest:
			s.serveList(from)
		case *ssproto.Message_ChunkRequest:
			s.serveChunk(from, body.ChunkRequest)
		case *ssproto.Message_SnapshotsResponse:
			err = s.takeOffer(from, body.SnapshotsResponse)
		case *ssproto.Message_ChunkResponse:
			err = s.takeChunk(from, body.ChunkResponse)
		default:
			err = errors.New("the message is empty")
		}
	}
	if err != nil {
		peer.Drop(fmt.Errorf("on the snapshots lane: %w", err))
	}
}

type wrapper interface{ Wrap() proto.Message }

func (r *remote) send(body wrapper) {
	frame, _ := proto.Marshal(body.Wrap()) // these types cannot fail to marshal
	r.Send(link.Snapshots, frame)
}

func (s *Service) serveList(to *remote) {
	_ = to.requests.WaitN(context.Background(), maxListed)
	list, err := s.app.ListSnapshots(context.Background(), &abci.RequestListSnapshots{})
	if err != nil {
		s.logger.Debug("The application did not list its snapshots", "err", err)
		return
	}
	newest := slices.SortedFunc(slices.Values(list.Snapshots), func(a, b *abci.Snapshot) int {
		return cmp.Or(cmp.Compare(b.Height, a.Height), cmp.Compare(b.Format, a.Format))
	})
	for _, one := range newest[:min(len(newest), maxListed)] {
		if one.Size() <= maxDescriptionBytes {
			to.send(&ssproto.SnapshotsResponse{Height: one.Height, Format: one.Format, Chunks: one.Chunks,
				Hash: one.Hash, Metadata: one.Metadata})
		}
	}
}

// serveChunk always answers, so that the peer can go elsewhere at once.
func (s *Service) serveChunk(to *remote, request *ssproto.ChunkRequest) {
	_ = to.requests.Wait(context.Background())
	answer := &ssproto.ChunkResponse{
		Height: request.Height, Format: request.Format, Index: request.Index, Missing: true,
	}
	loaded, err := s.app.LoadSnapshotChunk(context.Background(),
		&abci.RequestLoadSnapshotChunk{Height: request.Height, Format: request.Format, Chunk: request.Index})
	switch {
	case err != nil:
		s.logger.Debug("The application did not load a chunk", "err", err)
	case len(loaded.Chunk) > maxChunkBytes:
		s.logger.Warn("A snapshot's chunk is too large to serve: have the application make smaller ones",
			"height", request.Height, "bytes", len(loaded.Chunk), "limit", maxChunkBytes)
	case loaded.Chunk != nil:
		answer.Chunk, answer.Missing = loaded.Chunk, false
	}
	to.send(answer)
}
