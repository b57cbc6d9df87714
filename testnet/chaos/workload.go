package chaos

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

const (
	keyCount    = 16
	counterMark = "{n}"
	senderMark  = "{sender}"
	maxLine     = 2*types.MaxBlockSizeBytes + len("0x\r\n")
)

// A Workload makes the run's nth transaction, or nil once it has no more.
type Workload func(n int, random *rand.Rand) (types.Tx, *check.Access)

// ReadsAndWrites is the workload for the kv application, whose history can be checked.
func ReadsAndWrites(n int, random *rand.Rand) (types.Tx, *check.Access) {
	nonce, key := strconv.Itoa(n), fmt.Sprintf("key%d", random.IntN(keyCount))
	if random.IntN(2) == 0 {
		return kv.Get(nonce, key), &check.Access{Key: key}
	}
	return kv.Set(nonce, key, nonce), &check.Access{Write: true, Key: key, Value: nonce}
}

// Writes is the workload for any application that takes key=value.
func Writes(n int, _ *rand.Rand) (types.Tx, *check.Access) {
	return fmt.Appendf(nil, "key%d=%d", n, n), nil
}

// LoadWorkload reads transactions from a file, one a line: text, or hex after 0x. Plain lines are
// sent once, in order. Lines with {n} are then sent in turn for ever, with a counter in its place.
func LoadWorkload(path string) (Workload, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return workloadOf(path, text, 0, 1)
}

// workloadOf puts a sender's number in the place of {sender}.
func workloadOf(path string, text []byte, sender, senders int) (Workload, error) {
	for line := range strings.Lines(string(text)) {
		if senders > 1 && strings.TrimSpace(line) != "" && !strings.Contains(line, senderMark) {
			return nil, fmt.Errorf("%s: every line needs %s, or all %d senders would send the same transaction",
				path, senderMark, senders)
		}
	}
	workload, err := parseWorkload([]byte(strings.ReplaceAll(string(text), senderMark, strconv.Itoa(sender))))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return workload, nil
}

func parseWorkload(text []byte) (Workload, error) {
	var once []types.Tx
	var templates []string
	lineOf := map[string]int{}
	for i, line := range strings.Split(string(text), "\n") {
		tx, err := testnet.ParseTx(line)
		switch earlier := lineOf[string(tx)]; {
		case err != nil:
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		case len(tx) == 0:
		case strings.Contains(line, counterMark):
			templates = append(templates, string(tx))
		case earlier != 0:
			return nil, fmt.Errorf("line %d repeats line %d, and the check allows no transaction twice", i+1, earlier)
		default:
			once, lineOf[string(tx)] = append(once, tx), i+1
		}
	}
	if len(once)+len(templates) == 0 {
		return nil, fmt.Errorf("there are no transactions: write one a line, such as key%s=value", counterMark)
	}
	return func(n int, _ *rand.Rand) (types.Tx, *check.Access) {
		switch {
		case n < len(once):
			return once[n], nil
		case len(templates) == 0:
			return nil, nil
		}
		return types.Tx(strings.ReplaceAll(templates[n%len(templates)], counterMark, strconv.Itoa(n))), nil
	}, nil
}

// An item is a transaction to send.
type item struct {
	tx     types.Tx
	access *check.Access
	// last marks the end of a supply, which is kept for the end of the run.
	last bool
}

// supply gives one sender its transactions until they run out or ctx ends, and then closes items.
func (r *runner) supply(ctx context.Context, sender int, items chan<- item) error {
	defer close(items)
	var held *item
	offer := func(next item) bool {
		if held != nil {
			held.last = next.tx == nil
			select {
			case items <- *held:
			case <-ctx.Done():
			}
		}
		held = &next
		return next.tx != nil && ctx.Err() == nil
	}
	if r.TxCommand != "" {
		return r.supplyFromCommand(ctx, sender, offer)
	}
	workload, err := r.workload(sender)
	random := rand.New(rand.NewPCG(r.Seed, uint64(2+sender)))
	for n, more := 0, err == nil; more; n++ {
		tx, access := workload(n, random)
		more = offer(item{tx: tx, access: access})
	}
	return err
}

func (o Options) workload(sender int) (Workload, error) {
	if o.TxFile == "" {
		return o.Workload, nil
	}
	return workloadOf(o.TxFile, o.txText, sender, o.Senders)
}

var txCommandNames = []string{"sender", "seed", "chain_id", "rpc"}

// supplyFromCommand reads no faster than it sends, so the command may print for ever.
func (r *runner) supplyFromCommand(ctx context.Context, sender int, offer func(item) bool) error {
	manifest := r.network.Manifest()
	values := testnet.Values{
		"sender": strconv.Itoa(sender), "seed": strconv.FormatUint(r.Seed, 10), "chain_id": manifest.ChainID,
		"rpc": manifest.Nodes[0].RPC,
	}
	printing, stop := context.WithCancel(ctx)
	printed, output := io.Pipe()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		output.CloseWithError(r.TxCommand.Run(printing, values, nil, output))
	}()
	defer func() {
		stop()
		_ = printed.Close()
		<-ended
	}()
	lines, count := bufio.NewScanner(printed), 0
	for lines.Buffer(nil, maxLine); lines.Scan() && ctx.Err() == nil; {
		tx, err := testnet.ParseTx(lines.Text())
		if err != nil {
			return fmt.Errorf("--txs-cmd, transaction %d: %w", count+1, err)
		}
		if len(tx) > 0 {
			count++
			offer(item{tx: tx})
		}
	}
	switch {
	case ctx.Err() != nil:
	case lines.Err() != nil:
		return fmt.Errorf("--txs-cmd: %w", lines.Err())
	case count == 0:
		return errors.New("--txs-cmd printed nothing: it must print transactions, one a line, as text or as hex after 0x")
	}
	offer(item{})
	return nil
}
