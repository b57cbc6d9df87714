package assembly

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/message"
)

// An application's transactions are single bytes. It keeps its limits in PrepareProposal alone.
type application struct {
	drops, rejects  byte // transactions; zero for none
	reorders        bool
	injects, repeat bool
	cap             int

	returned, accepted [][]byte
	questions          int
}

func (a *application) prepare(txs []byte) []byte {
	txs = slices.DeleteFunc(slices.Clone(txs), func(tx byte) bool { return tx == a.drops })
	if a.reorders {
		slices.Sort(txs)
	}
	if a.cap > 0 {
		txs = txs[:min(len(txs), a.cap)]
	}
	if a.injects {
		txs = append([]byte{'!'}, txs...)
	}
	if a.repeat {
		txs = append(txs, '=', '=')
	}
	a.returned = append(a.returned, txs)
	return txs
}

func flatten(block *types.Block) []byte { return bytes.Join(block.Txs.ToSliceOfBytes(), nil) }

func (a *application) LastCommit(encoded []byte) (*types.Commit, error) {
	if len(encoded) > 0 {
		return nil, errors.New("false")
	}
	return &types.Commit{}, nil
}

func (*application) Evidence(types.EvidenceList) error { return nil }
func (*application) CannotLead(int, error)             {}

func (a *application) Returns(block *types.Block, _ []message.Hash) (bool, error) {
	a.questions++
	return bytes.Equal(a.prepare(flatten(block)), flatten(block)), nil
}

func (a *application) Accepts(block *types.Block) (bool, error) {
	if slices.Contains(flatten(block), a.rejects) {
		return false, nil
	}
	a.accepted = append(a.accepted, flatten(block))
	return true, nil
}

// inputOf has four validators propose lists at the first height.
func inputOf(t require.TestingT, rule Rule, lists ...[]byte) Input {
	genesis := &types.GenesisDoc{ChainID: "test", GenesisTime: time.Unix(1e9, 0)}
	for i := range byte(4) {
		genesis.Validators = append(genesis.Validators, types.GenesisValidator{PubKey: ed25519.GenPrivKeyFromSecret([]byte{i}).PubKey(), Power: 1})
	}
	state, err := sm.MakeGenesisState(genesis)
	require.NoError(t, err)
	bodies := map[message.Hash][]byte{}
	input := Input{
		State: state, Height: 1, Validators: withPowers(t, 1, 1, 1, 1), Limits: limits.After(state), Rule: rule,
		Body: func(hash message.Hash) []byte { return bodies[hash] },
	}
	for i, proposer := range Leads(input.Validators, 1, 0)[:len(lists)] {
		manifest := &message.Manifest{}
		for _, tx := range lists[i] {
			hash := sha256.Sum256([]byte{tx})
			bodies[hash], manifest.Txs = []byte{tx}, append(manifest.Txs, message.TxRef{Hash: hash, Size: 1, Gas: 1})
		}
		input.Chosen = append(input.Chosen, Proposal{proposer, manifest})
	}
	return input
}

func TestABlockIsOneThatTheApplicationWouldHaveMade(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tx, sometimes := rapid.ByteRange('a', 'h'), rapid.SampledFrom([]bool{false, false, false, true})
		app := &application{
			drops: rapid.ByteRange('a', 'z').Draw(t, "drops"), rejects: rapid.ByteRange('a', 'z').Draw(t, "rejects"),
			reorders: sometimes.Draw(t, "reorders"), injects: sometimes.Draw(t, "injects"), repeat: sometimes.Draw(t, "repeats"),
			cap: rapid.IntRange(-6, 6).Draw(t, "cap"),
		}
		count := rapid.IntRange(3, 4).Draw(t, "chosen")
		faulty := rapid.IntRange(0, 4).Draw(t, "faulty")
		lists, alters := make([][]byte, count), make([]bool, count)
		for i := range lists {
			pending := rapid.SliceOfNDistinct(tx, 0, 6, rapid.ID).Draw(t, "pending")
			lists[i] = app.prepare(pending)
			alters[i] = !bytes.Equal(lists[i], pending)
			if i == faulty {
				app.returned = app.returned[:len(app.returned)-1]
				lists[i], alters[i] = rapid.SliceOfN(tx, 0, 8).Draw(t, "forged"), rapid.Bool().Draw(t, "says that it alters")
			}
		}
		input := inputOf(t, rapid.SampledFrom([]Rule{Checked, Checked, Never}).Draw(t, "rule"), lists...)
		input.Round, input.Limits.Gas = rapid.IntRange(0, 2).Draw(t, "round"), rapid.Int64Range(-1, 9).Draw(t, "gas")
		for i, proposal := range input.Chosen {
			proposal.Alters = alters[i]
		}

		block, err := Assemble(input, app)
		if errors.Is(err, ErrRejected) {
			for _, list := range lists {
				require.Contains(t, list, app.rejects, "an acceptable proposal was passed over")
			}
			return
		}
		require.NoError(t, err)
		list := flatten(block.Block)
		require.Equal(t, list, app.accepted[len(app.accepted)-1])
		faultyLeads := faulty < count && bytes.Equal(block.ProposerAddress, input.State.Validators.Validators[input.Chosen[faulty].Proposer].Address)
		if !faultyLeads || !bytes.Equal(list, lists[faulty]) {
			require.True(t, slices.ContainsFunc(app.returned, func(returned []byte) bool { return bytes.Equal(returned, list) }), "%q", list)
		}
	})
}

// A manifest's limit counts the transactions alone, and a block's their framing too.
func TestAProposalThatIsLargerThanABlockCannotLead(t *testing.T) {
	input := inputOf(t, Never, []byte("abc"), []byte("de"))
	input.Limits.Data = 2 * message.SizeInBlock(1)
	block, err := Assemble(input, &application{})
	require.NoError(t, err)
	require.Equal(t, "de", string(flatten(block.Block)))
}

func TestProposalsThatCannotLeadMakeNoBlock(t *testing.T) {
	input := inputOf(t, Always, nil, nil, nil)
	for _, proposal := range input.Chosen {
		proposal.Unlisted = true
	}
	_, err := Assemble(input, &application{})
	require.ErrorIs(t, err, ErrNoLead)
}

// A block's hash covers neither its encoding nor the round of its last commit.
func TestOtherBytesWithABlocksHashAreNotThatBlock(t *testing.T) {
	block, err := Assemble(inputOf(t, Never, []byte("ab")), &application{})
	require.NoError(t, err)
	padded := append(slices.Clone(block.Encoded), 0x78, 0x01) // a field that protobuf skips
	other, err := Decode(padded, nil)
	require.NoError(t, err)
	require.Equal(t, block.ID.Hash, other.ID.Hash)
	_, err = Decode(padded, &block.ID)
	require.Error(t, err)
}

func TestWhenProposalsAreMerged(t *testing.T) {
	alter := func(places ...int) func(*Input) {
		return func(in *Input) {
			for _, place := range places {
				in.Chosen[place].Alters = true
			}
		}
	}
	for name, c := range map[string]struct {
		rule      Rule
		app       application
		change    func(*Input)
		want      string
		questions int
	}{
		"what a witness lists":        {rule: Checked, want: "abc", questions: 1},
		"an application that caps":    {rule: Checked, app: application{cap: 2}, want: "ab", questions: 1},
		"one that rejects the lead's": {rule: Checked, app: application{rejects: 'a'}, want: "bcd", questions: 1},
		"a lead without a witness":    {rule: Checked, change: func(in *Input) { in.Chosen[2].Txs = in.Chosen[2].Txs[:1] }, want: "ab"},
		"a lead that alters":          {rule: Checked, change: alter(0), want: "ab"},
		"one other that alters":       {rule: Checked, change: alter(1), want: "abc", questions: 1},
		"a witness that alters":       {rule: Checked, change: alter(1, 2), want: "ab"},
		"never":                       {rule: Never, want: "ab"},
		"always":                      {rule: Always, app: application{cap: 3}, want: "abcde"},
		"always, if it is rejected":   {rule: Always, app: application{rejects: 'e'}, want: "ab"},
		"a lead with a false commit":  {rule: Always, change: func(in *Input) { in.Chosen[0].LastCommit = []byte{1} }, want: "bcdae"},
		"a lead with no list":         {rule: Never, change: func(in *Input) { in.Chosen[0].Unlisted = true }, want: "bcd"},
	} {
		input := inputOf(t, c.rule, []byte("ab"), []byte("bcd"), []byte("caee"))
		if c.change != nil {
			c.change(&input)
		}
		block, err := Assemble(input, &c.app)
		require.NoError(t, err, name)
		require.Equal(t, c.want, string(flatten(block.Block)), name)
		require.Equal(t, c.questions, c.app.questions, name)
	}
}

func FuzzDecodeBlock(f *testing.F) {
	block, err := Assemble(inputOf(f, Never, []byte("ab")), &application{})
	require.NoError(f, err)
	f.Add(block.Encoded)
	f.Fuzz(func(t *testing.T, data []byte) {
		_, err := Decode(data, &block.ID)
		require.Equal(t, bytes.Equal(data, block.Encoded), err == nil)
	})
}
