package bench

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/oortbft/oort/testnet"
)

const (
	// batchSize is the most requests that either engine takes in one JSON-RPC batch by default.
	batchSize      = 10
	sendersPerNode = 2
	keySize        = 16
)

// A txSource makes key=value transactions of random text, which neither compresses nor sorts.
type txSource struct {
	random  *rand.ChaCha8
	raw, tx []byte
}

func newTxSource(size int, seed, stream uint64) *txSource {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	binary.LittleEndian.PutUint64(key[8:], stream)
	return &txSource{random: rand.NewChaCha8(key), raw: make([]byte, size*3/4), tx: make([]byte, size)}
}

// next is valid until the next call.
func (s *txSource) next() []byte {
	_, _ = s.random.Read(s.raw)
	base64.RawURLEncoding.Encode(s.tx, s.raw)
	s.tx[keySize] = '='
	return s.tx
}

// A flood keeps a set number of transactions sent but not yet executed. It so offers each engine
// exactly what that engine can take, and no node spends time on refusals. With a pace it sends evenly,
// where it would otherwise send a burst after each block.
type flood struct {
	backlog atomic.Int64
	pace    *rate.Limiter
	// sent leaves out what was refused. executed is the application's own count.
	sent, executed atomic.Int64
	stop           func()

	mu   sync.Mutex
	room *sync.Cond
}

func (t *trial) startFlood(ctx context.Context, backlog int) *flood {
	ctx, cancel := context.WithCancel(ctx)
	client := &http.Client{
		Transport: &http.Transport{
			MaxIdleConnsPerHost: sendersPerNode, IdleConnTimeout: 5 * time.Second, DisableCompression: true,
		},
	}
	var running sync.WaitGroup
	f := &flood{
		pace: rate.NewLimiter(cmp.Or(rate.Limit(t.result.Offered), rate.Inf), batchSize*sendersPerNode*len(t.live)),
	}
	f.room = sync.NewCond(&f.mu)
	f.backlog.Store(int64(backlog))
	f.stop = func() {
		cancel()
		running.Wait()
		client.CloseIdleConnections()
	}
	running.Go(func() { f.follow(ctx, t.witness()) })
	nodes := t.network.Manifest().Nodes
	for stream, index := range slices.Repeat(t.live, sendersPerNode) {
		source := newTxSource(t.txSize, t.Seed, uint64(1+stream))
		running.Go(func() { f.send(ctx, client, nodes[index].RPC, source) })
	}
	return f
}

// follow reads the count of executed transactions, which the application gives in its Info.
func (f *flood) follow(ctx context.Context, client *testnet.Client) {
	for ended := false; !ended; {
		ended = testnet.Sleep(ctx, pollInterval) != nil
		var state struct {
			Size int64 `json:"size"`
		}
		if info, err := client.ABCIInfo(ctx); err == nil && json.Unmarshal([]byte(info.Response.Data), &state) == nil {
			f.executed.Store(state.Size)
		}
		f.mu.Lock()
		f.room.Broadcast()
		f.mu.Unlock()
	}
}

func (f *flood) reserve(ctx context.Context) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for ctx.Err() == nil && f.sent.Load()+batchSize > f.executed.Load()+f.backlog.Load() {
		f.room.Wait()
	}
	f.sent.Add(batchSize)
	return ctx.Err() == nil
}

// send writes requests by hand and only scans answers, since it shares the cores with the nodes.
func (f *flood) send(ctx context.Context, client *http.Client, url string, source *txSource) {
	var answer bytes.Buffer
	for f.pace.WaitN(ctx, batchSize) == nil && f.reserve(ctx) {
		answer.Reset()
		accepted := 0
		if post(ctx, client, url, batch(source), &answer) == nil {
			accepted = bytes.Count(answer.Bytes(), []byte(`"hash"`))
		}
		if accepted < batchSize {
			f.sent.Add(int64(accepted - batchSize))
			_ = testnet.Sleep(ctx, pollInterval)
		}
	}
}

func batch(source *txSource) []byte {
	body := make([]byte, 0, batchSize*(80+base64.StdEncoding.EncodedLen(len(source.tx))))
	separator := byte('[')
	for range batchSize {
		body = append(append(body, separator), `{"jsonrpc":"2.0","id":1,"method":"broadcast_tx_async","params":{"tx":"`...)
		body = append(base64.StdEncoding.AppendEncode(body, source.next()), `"}}`...)
		separator = ','
	}
	return append(body, ']')
}

func post(ctx context.Context, client *http.Client, url string, body []byte, answer io.Writer) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(answer, response.Body)
	return err
}
