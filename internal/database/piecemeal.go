package database

import (
	"cmp"

	dbm "github.com/cometbft/cometbft-db"
)

const batchBytes = 256 << 10

// Piecemeal writes in order, in batches small enough for the database to reuse their memory. It does
// not wait for the disk.
type Piecemeal struct {
	DB    dbm.DB
	batch dbm.Batch
	bytes int
	err   error
}

// Set writes an entry. Flush reports any error.
func (p *Piecemeal) Set(key, value []byte) { p.added(len(key)+len(value), p.open().Set(key, value)) }

// Delete removes an entry. Flush reports any error.
func (p *Piecemeal) Delete(key []byte) { p.added(len(key), p.open().Delete(key)) }

func (p *Piecemeal) open() dbm.Batch {
	if p.batch == nil {
		p.batch = p.DB.NewBatch()
	}
	return p.batch
}

func (p *Piecemeal) added(bytes int, err error) {
	p.err = cmp.Or(p.err, err)
	p.bytes += bytes
	if p.bytes >= batchBytes {
		p.err = p.Flush()
	}
}

// Flush writes what is pending, and returns the first error so far.
func (p *Piecemeal) Flush() error {
	if p.batch != nil {
		p.err, p.batch, p.bytes = cmp.Or(p.err, p.batch.Write(), p.batch.Close()), nil, 0
	}
	return p.err
}
