package chaos

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

const (
	keyCount = 16
	// callsPerNode bounds what waits at one node, so that a stalled node does not use up the load.
	callsPerNode = 32
	callTimeout  = 15 * time.Second
	counterMark  = "{n}"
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
	workload, err := parseWorkload(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return workload, nil
}

func parseWorkload(text []byte) (Workload, error) {
	var once, templates [][]byte
	lineOf := map[string]int{}
	for i, line := range bytes.Split(text, []byte("\n")) {
		tx := bytes.TrimSpace(line)
		digits, isHex := bytes.CutPrefix(tx, []byte("0x"))
		if isHex {
			var err error
			if tx, err = hex.DecodeString(string(digits)); err != nil {
				return nil, fmt.Errorf("line %d starts with 0x but is not hex: %w", i+1, err)
			}
		}
		switch earlier := lineOf[string(tx)]; {
		case len(tx) == 0:
		case !isHex && bytes.Contains(tx, []byte(counterMark)):
			templates = append(templates, tx)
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
		return bytes.ReplaceAll(templates[n%len(templates)], []byte(counterMark), strconv.AppendInt(nil, int64(n), 10)), nil
	}, nil
}

// A load sends transactions to random running nodes at a steady rate, and remembers the answers.
type load struct {
	network *testnet.Network
	start   time.Time

	mu      sync.Mutex
	calls   []check.Call
	refusal string // the last by the application
}

// run sends until sending ends, and then waits for the calls still open until ctx does.
func (l *load) run(ctx, sending context.Context, options Options) {
	var open sync.WaitGroup
	defer open.Wait()
	random := rand.New(rand.NewPCG(options.Seed, 1))
	slots := make([]chan struct{}, l.network.Roster().Size())
	for index := range slots {
		slots[index] = make(chan struct{}, callsPerNode)
	}
	ticker := time.NewTicker(time.Second / time.Duration(options.Rate))
	defer ticker.Stop()
	for n := 0; sending.Err() == nil; <-ticker.C {
		index := random.IntN(len(slots))
		member := l.network.Manifest().Nodes[index]
		if member.State != testnet.Running || len(slots[index]) == callsPerNode {
			continue
		}
		tx, access := options.Workload(n, random)
		if tx == nil {
			return
		}
		n++
		slots[index] <- struct{}{}
		open.Go(func() {
			l.send(ctx, l.network.Client(index), tx, check.Call{Tx: tx.Key(), Node: member.Name, Access: access})
			<-slots[index]
		})
	}
}

func (l *load) send(ctx context.Context, client *testnet.Client, tx types.Tx, call check.Call) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	call.Sent = time.Since(l.start)
	result, err := client.BroadcastTxCommit(ctx, tx)
	call.Answered = time.Since(l.start)

	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case err != nil:
	case result.CheckTx.IsErr():
		l.refusal = strings.TrimSpace(fmt.Sprintf("code %d %s", result.CheckTx.Code, result.CheckTx.Log))
	default:
		call.Height = result.Height
		if call.Access != nil && !call.Access.Write {
			call.Access.Value = string(result.TxResult.Data)
		}
	}
	l.calls = append(l.calls, call)
}
