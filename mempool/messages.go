package mempool

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
)

const (
	// maxBatchBytes bounds the transactions of a gossip batch.
	maxBatchBytes = 64 << 10
	// maxBatchTxs bounds the transactions of any message.
	maxBatchTxs = 1024
	// maxOfferBytes bounds what one offer names, unless that is a single transaction.
	maxOfferBytes = 1 << 20
	// minFrameLimit lets nodes with a lower max_tx_bytes read, and ignore, a transaction of the default's size.
	minFrameLimit = 4 << 20
	// offeredBytes is the most that one transaction takes in an offer.
	offeredBytes = 52
	// messageOverhead is room for a full offer, or for all in a message but its transactions.
	messageOverhead = offeredBytes * maxBatchTxs
)

// The first byte of a message.
const (
	kindBatch  byte = iota // by gossip: transactions
	kindOffer              // on the Txs lane: the keys and sizes of pending transactions
	kindWant               // the reply to an offer: which of them to send
	kindBodies             // on the Txs lane: those transactions
	kindPush               // on the Txs lane: transactions that were not asked for
	kindAck                // the reply to a push, once it has been read
)

// A message has the fields that its kind calls for.
type message struct {
	kind byte
	// stamp is the sender's height when the transactions were last known to be pending there.
	// An acknowledgement has the sender's clock in its place.
	stamp int64
	// final says that the origin sends a batch or a push to every validator itself.
	final   bool
	txs     types.Txs
	offered []offered
	wanted  []bool
}

type offered struct {
	key  types.TxKey
	size int
	age  age
}

func (m message) offeredBytes() (bytes int) {
	for _, item := range m.offered {
		bytes += item.size
	}
	return bytes
}

func (m message) encode() []byte {
	size := 32 + len(m.wanted) + offeredBytes*len(m.offered)
	for _, tx := range m.txs {
		size += len(tx) + 4
	}
	w := append(make(wire.Writer, 0, size), m.kind)
	w.Int64(m.stamp)
	switch m.kind {
	case kindBatch, kindPush:
		w.Bool(m.final)
		w.Uint(uint64(rand.Uint32())) // gossipsub ignores a message that it has seen before
		fallthrough
	case kindBodies:
		w.Int(len(m.txs))
		for _, tx := range m.txs {
			w.Bytes(tx)
		}
	case kindOffer:
		w.Int(len(m.offered))
		for _, item := range m.offered {
			w.Fixed(item.key[:])
			w.Int(item.size)
			w.Int64(min(item.age.blocks, math.MaxInt32))
			w.Int64(min(item.age.duration.Milliseconds(), math.MaxInt32))
		}
	case kindWant:
		w.Int(len(m.wanted))
		for _, wanted := range m.wanted {
			w.Bool(wanted)
		}
	}
	return w
}

// decodeMessage returns transactions that share memory with data.
func decodeMessage(data []byte) (message, error) {
	r := wire.NewReader(data)
	m := message{kind: r.Byte(), stamp: r.Int64(math.MaxInt64)}
	switch m.kind {
	case kindBatch, kindPush:
		m.final = r.Bool()
		r.Uint()
		fallthrough
	case kindBodies:
		m.txs = make(types.Txs, r.Count(maxBatchTxs, 1))
		for i := range m.txs {
			m.txs[i] = r.Bytes(types.MaxBlockSizeBytes)
		}
	case kindOffer:
		m.offered = make([]offered, r.Count(maxBatchTxs, len(types.TxKey{})))
		for i := range m.offered {
			m.offered[i] = offered{key: r.Hash(), size: r.Int(math.MaxInt32)}
			m.offered[i].age = age{r.Int64(math.MaxInt32), time.Duration(r.Int64(math.MaxInt32)) * time.Millisecond}
		}
	case kindWant:
		m.wanted = make([]bool, r.Count(maxBatchTxs, 1))
		for i := range m.wanted {
			m.wanted[i] = r.Bool()
		}
	case kindAck:
	default:
		r.Fail(fmt.Sprintf("%d is not a kind of message", m.kind))
	}
	if err := r.Finish(); err != nil {
		return m, fmt.Errorf("reading a mempool message: %w", err)
	}
	return m, nil
}

// decodeBatch reads a message that came by gossip.
func decodeBatch(data []byte) (message, error) {
	m, err := decodeMessage(data)
	if err == nil && m.kind != kindBatch {
		err = fmt.Errorf("a mempool message of kind %d came by gossip", m.kind)
	}
	return m, err
}

// fitting says how many of count items go in one message: those within limit, and at least one.
func fitting(count, limit int, size func(i int) int) int {
	count = min(count, maxBatchTxs)
	for i := range count {
		limit -= size(i)
		if limit < 0 {
			return max(1, i)
		}
	}
	return count
}

// frameLimit is the longest message that a peer may send on the Txs lane.
func frameLimit(config Config) int {
	return max(minFrameLimit, config.Settings.MaxTxBytes) + messageOverhead
}
