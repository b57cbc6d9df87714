package testnet

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/node"
)

// Key returns the validator key that a node holds, whether or not it has any power.
func (n *Network) Key(index int) (crypto.PubKey, error) {
	return node.ValidatorKey(node.DefaultConfig(nodeHome(n.dir, index)))
}

// ParseTx reads a transaction that is written on a line: text, or hex after 0x.
func ParseTx(line string) (types.Tx, error) {
	line = strings.TrimSpace(line)
	digits, isHex := strings.CutPrefix(line, "0x")
	if !isHex {
		return types.Tx(line), nil
	}
	tx, err := hex.DecodeString(digits)
	if err != nil {
		return nil, fmt.Errorf("it starts with 0x but is not hex: %w", err)
	}
	return tx, nil
}

func powerValues(index int, key []byte, power int64) Values {
	return Values{
		"node": strconv.Itoa(index), "pubkey": base64.StdEncoding.EncodeToString(key), "power": strconv.FormatInt(power, 10), "nonce": rand.Text(),
	}
}

func (n *Network) powerTx(index int, power int64) (types.Tx, error) {
	key, err := n.Key(index)
	if err != nil {
		return nil, err
	}
	if n.spec.PowerCommand == "" {
		return kv.SetPower(rand.Text(), key, power), nil
	}
	line, err := n.spec.PowerCommand.output(powerValues(index, key.Bytes(), power), nil)
	if err != nil {
		return nil, err
	}
	return ParseTx(string(line))
}

// sendPower hands the transaction to every node that takes it, so that it outlives most faults.
func (n *Network) sendPower(index int, power int64) error {
	tx, err := n.powerTx(index, power)
	if err != nil {
		return fmt.Errorf("--power-cmd: %w", err)
	}
	refusal, taken := ErrNoAnswer, false
	for to, member := range n.Manifest().Nodes {
		if member.State != Running || !member.Condition.Works() {
			continue
		}
		ctx, cancel := context.WithTimeout(context.Background(), 5*answerTimeout)
		result, err := n.clients[to].BroadcastTxSync(ctx, tx)
		cancel()
		if err == nil && result.Code != 0 {
			refusal = fmt.Errorf("code %d %s", result.Code, result.Log)
		}
		taken = taken || err == nil && result.Code == 0
	}
	if !taken {
		return fmt.Errorf("no node took the transaction that sets the power of %s: %w", nodeName(index), refusal)
	}
	return nil
}
