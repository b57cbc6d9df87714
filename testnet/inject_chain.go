package testnet

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/testnet/internal/homes"
	"github.com/oortbft/oort/testnet/internal/portrange"
	"github.com/oortbft/oort/testnet/internal/process"
)

// ErrNoAnswer is why a fault that needs a node's RPC fails while none serves it.
var ErrNoAnswer = errors.New("no node answers: restart one, or wait until it has started")

// works says that a node runs, and that nothing keeps it from taking a transaction.
func (in *injector) works(index int) bool {
	member := describeNode(in.dir, index, in.machines[index].Status())
	return member.State == Running && member.Condition.Works()
}

func powerValues(index int, key []byte, power int64) Values {
	return Values{
		"node": strconv.Itoa(index), "pubkey": base64.StdEncoding.EncodeToString(key),
		"power": strconv.FormatInt(power, 10), "nonce": rand.Text(),
	}
}

func (in *injector) powerTx(index int, power int64) (types.Tx, error) {
	key, err := in.dir.key(index)
	if err != nil {
		return nil, err
	}
	if in.powerCommand == "" {
		return kv.SetPower(rand.Text(), key, power), nil
	}
	line, err := in.powerCommand.output(powerValues(index, key.Bytes(), power), nil)
	if err != nil {
		return nil, err
	}
	return ParseTx(string(line))
}

// sendPower hands the transaction to every node that takes it, so that it outlives most faults.
func (in *injector) sendPower(index int, power int64) error {
	tx, err := in.powerTx(index, power)
	if err != nil {
		return fmt.Errorf("--power-cmd: %w", err)
	}
	refusal, taken := ErrNoAnswer, false
	for to := range in.clients {
		if !in.works(to) {
			continue
		}
		ctx, cancel := context.WithTimeout(context.Background(), 5*answerTimeout)
		result, err := in.clients[to].BroadcastTxSync(ctx, tx)
		cancel()
		if err == nil && result.Code != 0 {
			refusal = fmt.Errorf("code %d %s", result.Code, result.Log)
		}
		taken = taken || err == nil && result.Code == 0
	}
	if !taken {
		return fmt.Errorf("no node took the transaction that sets the power of %s: %w", homes.Name(index), refusal)
	}
	return nil
}

// stateSyncFlags trust the newest block that the other nodes all have: a light client gives up at the
// start if a witness lags.
func (in *injector) stateSyncFlags(joining []int) ([]string, error) {
	held := map[string]coretypes.SyncInfo{}
	var trusted coretypes.SyncInfo
	for index, m := range in.machines {
		if slices.Contains(joining, index) || m.Node().State() != process.Running {
			continue
		}
		ctx, cancel := context.WithTimeout(context.Background(), 5*answerTimeout)
		status, err := in.clients[index].Status(ctx)
		cancel()
		if err != nil || status.SyncInfo.LatestBlockHeight == 0 {
			continue
		}
		held[in.dir.url(index, portrange.RPC)] = status.SyncInfo
		if len(held) == 1 || status.SyncInfo.LatestBlockHeight < trusted.LatestBlockHeight {
			trusted = status.SyncInfo
		}
	}
	maps.DeleteFunc(held, func(_ string, blocks coretypes.SyncInfo) bool {
		return blocks.EarliestBlockHeight > trusted.LatestBlockHeight
	})
	servers := slices.Sorted(maps.Keys(held))
	switch len(servers) {
	case 0:
		return nil, fmt.Errorf("there is no block to trust: %w", ErrNoAnswer)
	case 1:
		servers = append(servers, servers[0])
	}
	return []string{
		"--statesync.enable=true", "--statesync.discovery_time=5s", "--statesync.rpc_servers=" + strings.Join(servers, ","),
		fmt.Sprint("--statesync.trust_height=", trusted.LatestBlockHeight),
		fmt.Sprint("--statesync.trust_hash=", trusted.LatestBlockHash),
	}, nil
}
