package voter

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/rounds"
)

// restore builds the machine and its round from the log, so that this validator says again what it had said.
func (v *Voter) restore(config rounds.Config, entries []journal.Entry, last *bodies.Store) (err error) {
	var records [][]byte
	for _, entry := range entries {
		if entry.Kind == journal.Record {
			records = append(records, entry.Data)
		}
	}
	v.machine, err = rounds.New(config, records)
	if err != nil {
		return err
	}
	v.round = newRound(v.state, v.machine.Round(), last)
	if len(records) > 0 {
		v.start()
	}

	for _, entry := range entries {
		switch entry.Kind {
		case journal.Body:
			hash := sha256.Sum256(entry.Data)
			v.round.store.Pin(hash, entry.Data)
			v.round.logged[hash] = true
		case journal.Block:
			err = v.restoreBlock(entry.Data)
		case journal.Prevote:
			err = v.restorePrevote(entry.Data)
		}
		if err != nil {
			return err
		}
	}
	if hash, ok := hashOf(v.machine.Proposal()); ok {
		return v.proposals.send(v.round.store.Body(hash))
	}
	return nil
}

func (v *Voter) restoreBlock(encoded []byte) error {
	block, err := assembly.Decode(encoded, nil)
	if err != nil {
		return err
	}
	v.round.kept[blockItem(block)] = true
	if err := v.blocks.hold(block); err != nil {
		v.Report.SetTrouble(fmt.Sprintf("this validator voted at height %d for a block that does not fit its state now "+
			"(%v). If no node has a commit for that height, delete %s and start with --resign-height %[1]d",
			v.height.Number, err, v.Journal.Name()))
	}
	return nil
}

func (v *Voter) restorePrevote(encoded []byte) error {
	decoded, _ := message.Decode(encoded)
	batch, _ := decoded.(message.Batch)
	var prevote message.Prevote
	ok := len(batch.Items) == 1
	if ok {
		prevote, ok = batch.Items[0].(message.Prevote)
	}
	if !ok {
		return errors.New("a prevote does not decode")
	}
	_, err := v.votes.recoverPrevote(prevote)
	return err
}
