// Package postgres writes blocks and their events to a database with the schema of CometBFT's psql sink.
//
// A block is written in one transaction, so the database always ends at a whole block, and says where to go on.
package postgres

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/lib/pq"

	"github.com/oortbft/oort/node/internal/feed"
)

// silenceLimit is how long the server may leave a call unanswered before it counts as gone.
const silenceLimit = time.Minute

// A Sink is for one goroutine at a time.
type Sink struct {
	db      *sql.DB
	chainID string
	// holds is the last block that the database is known to have had.
	holds int64
}

// Open does not connect yet. Every connection is closed when ctx ends.
func Open(ctx context.Context, connection, chainID string) (*Sink, error) {
	connector, err := pq.NewConnector(connection)
	if err != nil {
		return nil, err
	}
	connector.Dialer(dialer{ctx})
	return &Sink{db: sql.OpenDB(connector), chainID: chainID}, nil
}

// Close releases the connections.
func (s *Sink) Close() {
	_ = s.db.Close() // a broken connection cannot be closed politely, and nothing is lost with it
}

const lastHeight = `SELECT COALESCE(MAX(height), 0) FROM blocks WHERE chain_id = $1`

// Last returns the highest block that the database holds, or 0.
func (s *Sink) Last(ctx context.Context) (int64, error) {
	err := s.db.QueryRowContext(ctx, lastHeight, s.chainID).Scan(&s.holds)
	return s.holds, err
}

// Write adds what the database lacks of a block. It fails if the database has lost blocks since Last was called.
func (s *Sink) Write(ctx context.Context, block feed.Block) error {
	tx, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	var last int64
	if err := tx.QueryRowContext(ctx, lastHeight, s.chainID).Scan(&last); err != nil {
		return err
	}
	if last < s.holds {
		return fmt.Errorf("the database had block %d, and now ends at %d", s.holds, last)
	}
	missing, err := s.missingRows(ctx, tx, block)
	if err != nil {
		return err
	}
	if err := missing.insert(ctx, tx); err != nil {
		return err
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	s.holds = max(s.holds, block.Block.Height)
	return nil
}

// missingRows allows for a block of which CometBFT's sink wrote the row, and then no transactions.
func (s *Sink) missingRows(ctx context.Context, tx *sql.Tx, block feed.Block) (*rows, error) {
	missing, height := &rows{createdAt: time.Now().UTC()}, block.Block.Height
	var hasTxs bool
	err := tx.QueryRowContext(ctx, `SELECT rowid, EXISTS (SELECT FROM tx_results WHERE block_id = blocks.rowid)
		FROM blocks WHERE height = $1 AND chain_id = $2`, height, s.chainID).Scan(&missing.blockID, &hasTxs)
	if errors.Is(err, sql.ErrNoRows) {
		err = tx.QueryRowContext(ctx, `INSERT INTO blocks (height, chain_id, created_at) VALUES ($1, $2, $3)
			RETURNING rowid`, height, s.chainID, missing.createdAt).Scan(&missing.blockID)
		missing.addBlockEvents(block)
	}
	if err != nil || hasTxs {
		return missing, err
	}
	return missing, missing.addTxs(block)
}

// A dialer makes connections that cannot hang. The driver ends a call only by asking the server to.
type dialer struct{ ctx context.Context }

func (d dialer) Dial(network, address string) (net.Conn, error) {
	return d.DialTimeout(network, address, silenceLimit)
}

func (d dialer) DialTimeout(network, address string, timeout time.Duration) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: timeout}).DialContext(d.ctx, network, address)
	if err != nil {
		return nil, err
	}
	return watchedConn{conn, context.AfterFunc(d.ctx, func() { _ = conn.Close() })}, nil
}

type watchedConn struct {
	net.Conn
	stopWatching func() bool
}

// Write starts the time for an answer too.
func (c watchedConn) Write(data []byte) (int, error) {
	if err := c.SetDeadline(time.Now().Add(silenceLimit)); err != nil {
		return 0, err
	}
	return c.Conn.Write(data)
}

func (c watchedConn) Close() error {
	c.stopWatching()
	return c.Conn.Close()
}
