package node

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/beat"
	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/p2p"
)

const (
	// A rival is taken to have stopped once nobody has heard it for rivalPolls beats. That doubles each time
	// that this node takes the seat back, so two that cannot hear each other do not trade it at speed.
	rivalPolls    = 10
	maxRivalPolls = 64 * rivalPolls
)

// A peerProof keeps the validator's key tied to this node's peer ID. Peers go by a key's highest record,
// so a node signs a new one when it starts, and again if a node with a higher one has stopped.
type peerProof struct {
	node    *Node
	network *p2p.Network
	signer  *signer

	// shown and fresh, which says that the record was signed in this run, belong to ensure.
	shown, fresh bool
	// unproven is set while there is no record to show, to the height last tried.
	unproven atomic.Pointer[refusal]
	// abandoned says that a rival has stopped, and a signer elsewhere should be asked.
	abandoned atomic.Bool
}

type refusal struct {
	height int64
	reason error
}

func (n *Node) newPeerProof(signer *signer) *peerProof {
	n.proof = &peerProof{node: n, network: n.network, signer: signer}
	ctx, stop := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	watching.Go(func() { n.proof.watchRivals(ctx) })
	n.onClose(func() error {
		stop()
		watching.Wait()
		return nil
	})
	return n.proof
}

// ensure runs as each height is entered. That is the only time at which a signer elsewhere will sign a
// record: it refuses where it has voted.
func (p *peerProof) ensure(height int64) {
	if p.shown {
		rival, _ := p.network.Rival()
		if p.signer.file == nil && rival != nil && height > rival.Height && (!p.fresh || p.abandoned.Load()) {
			p.fresh = p.sign(height) == nil || p.fresh // trouble tells of a refusal
		}
		return
	}
	err := p.showFirst(height)
	if p.shown = err == nil; p.shown {
		p.unproven.Store(nil)
	} else if p.unproven.Swap(&refusal{height, err}) == nil {
		p.node.logger.Warn("peers will not take this node for a validator until its signer signs its peer ID; asking again at each height", "err", err)
	}
}

func (p *peerProof) showFirst(height int64) error {
	stored := p.load()
	if file := p.signer.file; file != nil {
		// The state file may have come from a host that was further on.
		height = max(height, file.LastSignState.Height)
		if stored != nil {
			height = max(height, stored.Height+1)
		}
	}
	err := p.sign(height)
	if p.fresh = err == nil; !p.fresh && stored != nil && stored.PeerID == p.network.ID() {
		return p.network.SetRecord(stored)
	}
	return err
}

// load returns nil for a record that is lost, damaged or of another key.
func (p *peerProof) load() *p2p.Record {
	data, _ := os.ReadFile(p.node.data.File(datadir.ProofFile))
	record, err := p2p.UnmarshalRecord(data)
	if err != nil || record.Verify(p.node.genesis.ChainID) != nil || !record.PubKey.Equals(p.signer.key) {
		return nil
	}
	return record
}

func (p *peerProof) sign(height int64) error {
	record, err := p2p.SignRecord(p.signer, p.node.genesis.ChainID, p.network.ID(), height)
	if err != nil {
		return err
	}
	if err := textfile.Write(p.node.data.File(datadir.ProofFile), record.Marshal()); err != nil {
		return err
	}
	return p.network.SetRecord(record)
}

// watchRivals does not wait for a height, since the chain may have stopped for want of this validator.
func (p *peerProof) watchRivals(ctx context.Context) {
	for unheard, patience := 0, rivalPolls; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(beat.Until(1)):
		}
		rival, running := p.network.Rival()
		if unheard++; rival == nil || running || len(p.network.Peers()) == 0 {
			unheard = 0
		}
		if p.abandoned.Store(unheard >= patience); unheard < patience || p.signer.file == nil {
			continue
		}
		unheard, patience = 0, min(2*patience, maxRivalPolls)
		if err := p.sign(rival.Height + 1); err != nil {
			p.node.logger.Error("could not take the validator's place back", "err", err)
		} else {
			p.node.logger.Info("took the validator's place back from a node that has stopped", "peer", rival.PeerID)
		}
	}
}

// trouble says why peers do not count this node as the validator that it is, or nothing.
func (p *peerProof) trouble() string {
	if err := p.network.Trouble(); err != nil {
		return "peers turn this node away: " + err.Error()
	}
	if refused := p.unproven.Load(); refused != nil {
		if set, err := p.node.data.States.LoadValidators(refused.height); err == nil && set.HasAddress(p.signer.key.Address()) {
			return fmt.Sprintf("peers do not take this node for a validator, as it has no signed record of its peer ID (%v). It asks again at the next height. %s",
				refused.reason, takeOverIdentity)
		}
	}
	switch rival, running := p.network.Rival(); {
	case rival == nil:
		return ""
	case running:
		return fmt.Sprintf("the validator key is in use twice, and peers take the node %s for the validator: stop one of the two before they sign twice", rival.PeerID)
	case p.signer.file != nil:
		return fmt.Sprintf("peers take the node %s for this validator, and it seems to have stopped: this node is about to take its place", rival.PeerID)
	default:
		return fmt.Sprintf("peers take the node %s for this validator, and it seems to have stopped. The signer can name this node at a height above %d, "+
			"before it votes there: wait for the next block, or restart this node. %s", rival.PeerID, rival.Height, takeOverIdentity)
	}
}

const takeOverIdentity = "If the chain has stopped and that does not help, start this node with the node_key.json and data/" + datadir.ProofFile +
	" of the one that ran the key last"

// A watchedEngine adds the network's trouble to the engine's. It goes first, as it would be the cause.
type watchedEngine struct {
	*consensus.Engine
	proof *peerProof
}

func (e watchedEngine) Status() consensus.Status {
	status := e.Engine.Status()
	status.Trouble = cmp.Or(e.proof.trouble(), status.Trouble)
	return status
}
