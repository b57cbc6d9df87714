package postgres

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/oortbft/oort/node/internal/feed"
)

// maxKeyBytes keeps an attribute's key within what PostgreSQL's index of them takes.
const maxKeyBytes = 2048

// rows are what one block adds to the tables other than blocks.
type rows struct {
	blockID                 int64
	createdAt               time.Time
	txs, events, attributes [][]any
}

// newID is random, as CometBFT's are, so that rows can refer to each other before they are inserted.
func newID() int64 { return 1 + rand.Int64N(math.MaxInt64) }

// asText replaces what a text column refuses: NUL, and what is not UTF-8. The column tx_result has the exact bytes.
func asText(text string) string {
	const replacement = "\uFFFD"
	return strings.ReplaceAll(strings.ToValidUTF8(text, replacement), "\x00", replacement)
}

func oneAttribute(eventType, key, value string) abci.Event {
	return abci.Event{Type: eventType, Attributes: []abci.EventAttribute{{Key: key, Value: value, Index: true}}}
}

func (r *rows) addBlockEvents(block feed.Block) {
	r.addEvents(sql.NullInt64{}, oneAttribute("block", "height", strconv.FormatInt(block.Block.Height, 10)))
	r.addEvents(sql.NullInt64{}, block.ResultFinalizeBlock.Events...)
}

func (r *rows) addTxs(block feed.Block) error {
	height := block.Block.Height
	for i, tx := range block.Block.Txs {
		result := abci.TxResult{
			Height: height, Index: uint32(i), Tx: tx, Result: *block.ResultFinalizeBlock.TxResults[i],
		}
		encoded, err := result.Marshal()
		if err != nil {
			return err
		}
		id, hash := sql.NullInt64{Int64: newID(), Valid: true}, fmt.Sprintf("%X", tx.Hash())
		r.txs = append(r.txs, []any{id, r.blockID, i, r.createdAt, hash, encoded})
		r.addEvents(id, oneAttribute("tx", "hash", hash), oneAttribute("tx", "height", strconv.FormatInt(height, 10)))
		r.addEvents(id, result.Result.Events...)
	}
	return nil
}

// addEvents goes on in a new row of events where an event repeats a key, which the schema forbids within one.
func (r *rows) addEvents(txID sql.NullInt64, events ...abci.Event) {
	for _, event := range events {
		if event.Type == "" {
			continue
		}
		eventType := asText(event.Type)
		eventID, seen := r.addEvent(txID, eventType), map[string]bool{}
		for _, attribute := range event.Attributes {
			if !attribute.Index {
				continue
			}
			whole := asText(attribute.Key)
			key := strings.ToValidUTF8(whole[:min(len(whole), maxKeyBytes)], "")
			if seen[key] {
				eventID = r.addEvent(txID, eventType)
				clear(seen)
			}
			seen[key] = true
			r.attributes = append(r.attributes, []any{eventID, key, eventType + "." + whole, asText(attribute.Value)})
		}
	}
}

func (r *rows) addEvent(txID sql.NullInt64, eventType string) (id int64) {
	id = newID()
	r.events = append(r.events, []any{id, r.blockID, txID, eventType})
	return id
}

func (r *rows) insert(ctx context.Context, tx *sql.Tx) error {
	for _, table := range []struct {
		columns string
		rows    [][]any
	}{
		{"tx_results (rowid, block_id, index, created_at, tx_hash, tx_result)", r.txs},
		{"events (rowid, block_id, tx_id, type)", r.events},
		{"attributes (event_id, key, composite_key, value)", r.attributes},
	} {
		if err := copyIn(ctx, tx, table.columns, table.rows); err != nil {
			return err
		}
	}
	return nil
}

func copyIn(ctx context.Context, tx *sql.Tx, table string, rows [][]any) (err error) {
	if len(rows) == 0 {
		return nil
	}
	statement, err := tx.PrepareContext(ctx, "COPY "+table+" FROM STDIN")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, statement.Close()) }()
	for _, row := range rows {
		if _, err := statement.ExecContext(ctx, row...); err != nil {
			return err
		}
	}
	_, err = statement.ExecContext(ctx) // no values: the end of the rows
	return err
}
