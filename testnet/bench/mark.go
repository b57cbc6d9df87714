package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/testnet"
)

// maxDecisions bounds the sample of heights that are asked how they were decided.
const maxDecisions = 300

var errNoMarker = errors.New("a marker did not commit under load")

// A mark is a reading of everything that is counted, so that two of them bound a measurement.
type mark struct {
	at      time.Time
	height  int64
	carried int64
	// cpu is that of all live nodes, and peak the highest resident memory that any of them has had.
	cpu  time.Duration
	peak int64
}

func (t *trial) markAt(height int64) mark {
	m := mark{at: time.Now(), height: height, carried: t.network.Carried()}
	for _, member := range t.network.Manifest().Nodes {
		if usage, err := member.Usage(); err == nil {
			m.cpu, m.peak = m.cpu+usage.CPU, max(m.peak, usage.Peak)
		}
	}
	return m
}

func (t *trial) markNow(ctx context.Context) (mark, error) {
	height, err := t.witness().Height(ctx)
	return t.markAt(height), err
}

// markIndexed commits a transaction and waits until it can be looked up. Time between two such
// marks covers whole blocks, and whatever indexing an engine has put off.
func (t *trial) markIndexed(ctx context.Context, source *txSource) (mark, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*commitTimeout)
	defer cancel()
	result, err := t.witness().BroadcastTxCommit(ctx, source.next())
	// A mempool holds a block's transactions for a moment after the flood has counted them as run.
	for err != nil && strings.Contains(err.Error(), "mempool is") && testnet.Sleep(ctx, pollInterval) == nil {
		result, err = t.witness().BroadcastTxCommit(ctx, source.next())
	}
	if err != nil {
		return mark{}, fmt.Errorf("%w: %w", errNoMarker, err)
	}
	if result.Height == 0 {
		return mark{}, fmt.Errorf("a marker was refused with code %d", result.CheckTx.Code)
	}
	if !t.noIndex {
		err = poll(ctx, func() bool {
			_, err := t.witness().Tx(ctx, result.Hash, false)
			return err == nil
		})
	}
	return t.markAt(result.Height), err
}

// countTxs counts what the blocks between two marks hold.
func (t *trial) countTxs(ctx context.Context, from, to mark) (count int, err error) {
	for top := to.height; top > from.height; {
		page, err := t.witness().BlockchainInfo(ctx, from.height+1, top)
		if err != nil {
			return 0, err
		}
		if len(page.BlockMetas) == 0 {
			return 0, fmt.Errorf("block %d is missing", top)
		}
		for _, meta := range page.BlockMetas {
			count, top = count+meta.NumTxs, meta.Header.Height-1
		}
	}
	return count, nil
}

// summarise fills in the figures that every measure has.
func (t *trial) summarise(ctx context.Context, from, to mark) error {
	txs, err := t.countTxs(ctx, from, to)
	if err != nil {
		return err
	}
	r, seconds, sent := &t.result, to.at.Sub(from.at).Seconds(), float64(to.carried-from.carried)
	r.Txs, r.Blocks, r.PeakMemory = txs, to.height-from.height, to.peak
	r.TxRate, r.BlockRate = float64(txs)/seconds, float64(r.Blocks)/seconds
	if txs > 0 {
		r.SentPerByte, r.SentPerBlock = sent/float64(txs*t.txSize), int64(sent)/r.Blocks
		r.CPUPerTx = (to.cpu - from.cpu) / time.Duration(txs)
	}
	if !isCometBFT(t.contender) && r.Blocks > 0 {
		t.tallyDecisions(ctx, from.height+1, to.height)
	}
	return nil
}

// tallyDecisions asks the nodes in turn, and passes over a node that only fetched the block.
func (t *trial) tallyDecisions(ctx context.Context, first, last int64) {
	t.result.DecidedIn = map[string]int{}
	var asked, inFirstRound int
	for height := first; height <= last; height += 1 + (last-first)/maxDecisions {
		asked++
		for turn := range t.live {
			decision, err := t.network.Client(t.live[(asked+turn)%len(t.live)]).Decision(ctx, height)
			if err != nil || decision.How == consensus.ByFetch {
				continue
			}
			t.result.DecidedIn[testnet.DecidedIn(decision)]++
			if decision.CommitRound == 0 {
				inFirstRound++
			}
			break
		}
	}
	t.result.FirstRound = float64(inFirstRound) / float64(asked)
}

// startProfile profiles the witness for the trial's duration, if that was asked for. The function
// that it returns waits for the files.
func (t *trial) startProfile(ctx context.Context) (wait func() error) {
	done := make(chan error, 1)
	go func() {
		defer close(done)
		if t.Profile && t.contender != Baseline && !isCometBFT(t.contender) {
			done <- errors.Join(t.saveProfile(ctx, "cpu", fmt.Sprintf("profile?seconds=%.0f", t.Duration.Seconds())),
				t.saveProfile(ctx, "allocs", "allocs"))
		}
	}()
	return func() error { return <-done }
}

func (t *trial) saveProfile(ctx context.Context, kind, route string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet,
		"http://"+t.network.Wiring(t.live[0]).Profile+"/debug/pprof/"+route, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	profile, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		return errors.Join(fmt.Errorf("fetching a profile: %s", response.Status), err)
	}
	return os.WriteFile(filepath.Join(t.Dir, t.Name+"."+t.contender+"."+kind+".prof"), profile, 0o644)
}
