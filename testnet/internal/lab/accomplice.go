package lab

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

// An accomplice sends frames of its own over the node's links.
type accomplice struct {
	mu       sync.Mutex
	peers    []link.Peer
	repeated []byte
}

func (a *accomplice) PeerUp(peer link.Peer) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.peers = append(a.peers, peer)
}

func (a *accomplice) PeerDown(peer link.Peer) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.peers = slices.DeleteFunc(a.peers, func(p link.Peer) bool { return p == peer })
}

// It serves no lane, so these two are never called.
func (a *accomplice) FrameLimit(link.Peer, link.Lane) int  { return 0 }
func (a *accomplice) Receive(link.Peer, link.Lane, []byte) {}

func (a *accomplice) showToHalf(vote *cmtproto.Vote) error {
	frame, err := voteFrame(vote)
	if err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, peer := range a.peers[:(len(a.peers)+1)/2] {
		peer.Send(link.Votes, frame)
	}
	return nil
}

// repeat makes the vote the one to flood with.
func (a *accomplice) repeat(vote *cmtproto.Vote) (err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.repeated, err = voteFrame(vote)
	return err
}

func (a *accomplice) flood(ctx context.Context, home string) {
	for ; ctx.Err() == nil; time.Sleep(floodInterval) {
		if readOrders(home).Hostility != Flood {
			continue
		}
		a.mu.Lock()
		for _, peer := range a.peers {
			for i := 0; i < floodVotes && a.repeated != nil; i++ {
				peer.Send(link.Votes, a.repeated)
			}
		}
		a.mu.Unlock()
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
