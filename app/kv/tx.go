package kv

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto"
	cryptoenc "github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/types"
)

// MaxKeyBytes is the longest key. Keys go into events and the index.
const MaxKeyBytes = 1024

// Set returns a transaction that writes a value, or deletes the key if the value is empty. The
// nonce, any text without a colon, tells it from other transactions that do the same.
func Set(nonce, key, value string) types.Tx {
	return types.Tx(opSet + ":" + nonce + ":" + key + "=" + value)
}

// Get returns a transaction whose result's Data is the key's value at that point in the chain.
func Get(nonce, key string) types.Tx { return types.Tx(opGet + ":" + nonce + ":" + key) }

// SetPower returns a transaction that adds or changes a validator, or removes it if power is 0.
func SetPower(nonce string, key crypto.PubKey, power int64) types.Tx {
	return fmt.Appendf(nil, "%s:%s:%s:%s:%d", opPower, nonce, key.Type(), base64.StdEncoding.EncodeToString(key.Bytes()), power)
}

const (
	opSet   = "set"
	opGet   = "get"
	opPower = "val"
)

// An operation is a parsed transaction.
type operation struct {
	op         string
	key, value []byte
	validator  crypto.PubKey
	power      int64
}

var errForm = errors.New("a transaction is KEY=VALUE, set:NONCE:KEY=VALUE, get:NONCE:KEY or val:NONCE:TYPE:BASE64KEY:POWER")

func parse(tx []byte) (operation, error) {
	op, rest := opSet, tx
	for _, named := range []string{opSet, opGet, opPower} {
		if afterOp, found := bytes.CutPrefix(tx, []byte(named+":")); found {
			op = named
			if _, rest, found = bytes.Cut(afterOp, []byte(":")); !found {
				return operation{}, errForm
			}
		}
	}
	if op == opPower {
		return parsePower(string(rest))
	}
	parsed := operation{op: op, key: rest}
	if op == opSet {
		var found bool
		if parsed.key, parsed.value, found = bytes.Cut(rest, []byte("=")); !found {
			return operation{}, errForm
		}
	}
	if len(parsed.key) == 0 || len(parsed.key) > MaxKeyBytes {
		return operation{}, fmt.Errorf("a key has 1 to %d bytes", MaxKeyBytes)
	}
	return parsed, nil
}

func parsePower(text string) (operation, error) {
	fields := strings.SplitN(text, ":", 3)
	if len(fields) != 3 {
		return operation{}, errForm
	}
	keyBytes, err := base64.StdEncoding.DecodeString(fields[1])
	if err != nil {
		return operation{}, fmt.Errorf("the validator's key is not base64: %w", err)
	}
	key, err := cryptoenc.PubKeyFromTypeAndBytes(fields[0], keyBytes)
	if err != nil {
		return operation{}, err
	}
	power, err := strconv.ParseInt(fields[2], 10, 64)
	if err != nil || power < 0 || power > types.MaxTotalVotingPower {
		return operation{}, fmt.Errorf("a validator's power is a whole number from 0 to %d", types.MaxTotalVotingPower)
	}
	return operation{op: opPower, key: []byte(key.Address().String()), validator: key, power: power}, nil
}

func (o operation) event() abci.Event {
	return abci.Event{Type: "kv", Attributes: []abci.EventAttribute{
		{Key: "op", Value: o.op, Index: true},
		{Key: "key", Value: strings.ToValidUTF8(string(o.key), "\ufffd"), Index: true},
	}}
}
