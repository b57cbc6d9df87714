package faulty

import (
	"context"
	"slices"
	"sync"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// A flood is this many votes to each peer at each interval, which is more than a peer lets another waste.
const (
	floodVotes    = 250
	floodInterval = 50 * time.Millisecond
)

// A sender sends frames of its own over the node's links.
type sender struct {
	mu       sync.Mutex
	peers    []link.Peer
	repeated []byte
}

func (s *sender) PeerUp(peer link.Peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.peers = append(s.peers, peer)
}

func (s *sender) PeerDown(peer link.Peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.peers = slices.DeleteFunc(s.peers, func(p link.Peer) bool { return p == peer })
}

// It serves no lane, so these two are never called.
func (s *sender) FrameLimit(link.Peer, link.Lane) int  { return 0 }
func (s *sender) Receive(link.Peer, link.Lane, []byte) {}

func (s *sender) showToHalf(vote *cmtproto.Vote) error {
	frame, err := voteFrame(vote)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, peer := range s.peers[:(len(s.peers)+1)/2] {
		peer.Send(link.Votes, frame)
	}
	return nil
}

// repeat makes the vote the one to flood with.
func (s *sender) repeat(vote *cmtproto.Vote) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.repeated, err = voteFrame(vote)
	return err
}

func (s *sender) flood(ctx context.Context, home string) {
	for ; ctx.Err() == nil; time.Sleep(floodInterval) {
		if ReadOrders(home).Hostility != Flood {
			continue
		}
		s.mu.Lock()
		for _, peer := range s.peers {
			for i := 0; i < floodVotes && s.repeated != nil; i++ {
				peer.Send(link.Votes, s.repeated)
			}
		}
		s.mu.Unlock()
	}
}

func voteFrame(signed *cmtproto.Vote) ([]byte, error) {
	vote, err := types.VoteFromProto(signed)
	if err != nil {
		return nil, err
	}
	if len(vote.Extension) == 0 {
		vote.ExtensionSignature = nil // a key signs one even where the chain has no extensions
	}
	return message.Encode(message.PrecommitOf(vote)), nil
}
