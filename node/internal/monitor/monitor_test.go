package monitor

import (
	"errors"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/p2p"
)

type stubNetwork struct {
	peers  []p2p.PeerInfo
	online [][]byte
}

func (s stubNetwork) Peers() []p2p.PeerInfo      { return s.peers }
func (s stubNetwork) OnlineValidators() [][]byte { return s.online }

// newMonitor is that of a validator at height 100, with some of a power of 9, whose peers are at those heights.
func newMonitor(power int64, silent bool, heights ...int64) (m *Monitor, other *types.Validator) {
	self := types.NewValidator(ed25519.GenPrivKey().PubKey(), power)
	other = types.NewValidator(ed25519.GenPrivKey().PubKey(), 9-power)
	status, network := consensus.Status{Height: 100}, stubNetwork{}
	for i, height := range heights {
		id := string(rune('a' + i))
		status.Peers = append(status.Peers, consensus.PeerStatus{ID: id, Height: height})
		network.peers = append(network.peers, p2p.PeerInfo{ID: id, Silent: silent})
	}
	set := types.NewValidatorSet([]*types.Validator{self, other})
	return &Monitor{
		Self: self.Address, Network: network, Engine: func() consensus.Status { return status },
		Validators:   func(int64) (*types.ValidatorSet, error) { return set, nil },
		IndexTrouble: func() error { return nil },
	}, other
}

func TestANodeIsCatchingUpUntilItHasReasonToThinkOtherwise(t *testing.T) {
	for name, c := range map[string]struct {
		power              int64
		heights            []int64
		silent, catchingUp bool
	}{
		"alone":                        {power: 6, catchingUp: true},
		"alone, but a quorum":          {power: 7},
		"level with a peer":            {power: 1, heights: []int64{101}},
		"its peer has fallen silent":   {power: 1, heights: []int64{101}, silent: true, catchingUp: true},
		"its peer has not said yet":    {power: 1, heights: []int64{0}, catchingUp: true},
		"behind its only peer":         {power: 1, heights: []int64{500}, catchingUp: true},
		"one peer of two claims to be": {power: 1, heights: []int64{500, 100}},
	} {
		m, _ := newMonitor(c.power, c.silent, c.heights...)
		require.Equal(t, c.catchingUp, m.Status().CatchingUp, name)
	}
}

func TestThePowerOnlineIsThisNodesAndThatInReach(t *testing.T) {
	m, other := newMonitor(4, false)
	require.EqualValues(t, 4, m.OnlinePower())
	m.Network = stubNetwork{online: [][]byte{other.Address, m.Self, []byte("no validator")}}
	require.EqualValues(t, 9, m.OnlinePower())
}

func TestTheIndexsTroubleIsTheNodesButIsNotBeingBehind(t *testing.T) {
	m, _ := newMonitor(7, false)
	m.IndexTrouble = func() error { return errors.New("no database") }
	require.Equal(t, consensus.Status{Height: 100, Trouble: "no database"}, m.Status())
}
