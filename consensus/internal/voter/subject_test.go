package voter

import (
	"crypto/rand"
	"slices"
	"testing"
	"time"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/consensus/internal/outbound"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/consensus/internal/peers"
	"github.com/oortbft/oort/consensus/internal/proposing"
	"github.com/oortbft/oort/consensus/internal/report"
	"github.com/oortbft/oort/consensus/internal/signing"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/signatures"
	"github.com/oortbft/oort/internal/wal"
	"github.com/oortbft/oort/protocol/rounds"
)

// A subject is one of four validators, which is linked to the others and is fed by hand.
type subject struct {
	*Voter
	t     *testing.T
	chain *chaintest.Chain
	// lead is the first in the order of leads, and others are all but the subject.
	lead     int
	others   []int
	inherits bool

	// signed has each vote that the signer was asked for, and loggedWhenSigned what the log held then.
	signed           []cmtproto.Vote
	loggedWhenSigned [][]journal.Entry
	accused          []string
}

// newSubject comes at a place in the order of leads.
func newSubject(t *testing.T, firstRound rounds.FirstRound, place int) *subject {
	c := chaintest.New(t, 1, 1, 1, 1)
	leads := c.Height().Leads
	c.Setup.FirstRound, c.Setup.Address = firstRound, c.Keys[leads[place]].PubKey().Address()
	s := &subject{t: t, chain: c, lead: leads[0], others: slices.Delete(leads, place, place+1)}
	s.restart()
	return s
}

// openLog reads what has been synced.
func (s *subject) openLog() (*journal.Journal, []journal.Entry) {
	log, err := journal.Open(s.chain.Log)
	require.NoError(s.t, err)
	s.t.Cleanup(log.Close)
	entries, err := log.Begin(1, wal.Tag{}, s.inherits)
	require.NoError(s.t, err)
	return log, entries
}

type watchedSigner struct {
	types.PrivValidator
	s *subject
}

func (w watchedSigner) SignVote(chainID string, vote *cmtproto.Vote) error {
	_, entries := w.s.openLog()
	w.s.signed, w.s.loggedWhenSigned = append(w.s.signed, *vote), append(w.s.loggedWhenSigned, entries)
	return w.PrivValidator.SignVote(chainID, vote)
}

func (s *subject) restart() {
	c := s.chain
	h, app := c.Height(), c.App()
	signer, err := signing.New(watchedSigner{c.Signer(h.Self), s}, chaintest.ID, signatures.Verify, c.Clock.Now)
	require.NoError(s.t, err)
	hooks := report.Hooks{Misbehaved: func(_ types.Address, kind string) { s.accused = append(s.accused, kind) }}
	log, entries := s.openLog()
	parts := &Parts{
		App:        app,
		Clock:      c.Clock,
		Journal:    log,
		Pace:       &pace.Pace{},
		Peers:      &peers.Table{},
		Pool:       c.Pool,
		Precommits: &outbound.Precommits{},
		Proposer:   proposing.New(proposing.Schedule{}, c.Pool, app, c.Clock),
		Report:     report.New(cmtlog.NewNopLogger(), hooks, c.Clock),
		Signer:     signer,
		Random:     rand.Reader,
	}
	parts.Peers.Enter(h, 0)
	for _, other := range s.others {
		parts.Peers.Add(c.Link(other), c.Now)
	}
	s.Voter, err = New(parts, h, entries, nil)
	require.NoError(s.t, err)
}

func (s *subject) settle() {
	for acted := true; acted; {
		var err error
		acted, err = s.Act()
		require.NoError(s.t, err)
	}
}

func (s *subject) after(passed time.Duration) {
	s.chain.Now = s.chain.Now.Add(passed)
	s.settle()
}

func (s *subject) receive(from int, item message.Item) {
	_, err := s.Receive(from, item)
	require.NoError(s.t, err)
	s.settle()
}

func (s *subject) prevoted(id types.BlockID, voters ...int) {
	for _, voter := range voters {
		s.receive(voter, prevoteOf(s.chain.Vote(cmtproto.PrevoteType, int32(s.Round()), voter, id)))
	}
}

// said is all that a new link would be sent.
func (s *subject) said() []message.Item {
	position, outbox, err := s.Outbound()
	require.NoError(s.t, err)
	link := &chaintest.Link{}
	theirs := message.Status{Height: 1, Session: s.height.Session(), Round: int32(position.Opened)}
	outbound.NewQueue(link).SendOutbox(outbox, s.others[0], theirs)
	return link.TakeItems()
}

func (s *subject) hasGivenUp() bool { return s.machine.Position().GivenUp > s.Round() }

func proposalOf(tx string) message.Proposal {
	manifest := message.Manifest{Txs: []message.TxRef{{Hash: types.Tx(tx).Key(), Size: len(tx)}}}
	return message.Proposal{Manifest: manifest.Encode(), Bodies: [][]byte{[]byte(tx)}}
}
