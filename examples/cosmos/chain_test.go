// Package cosmos tests the example chain on Oort, through its own command line.
package cosmos

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// The first two validators run the SDK's stock server beside "oort start", and the others embed Oort.
// The last is 100 ms away from the rest, and timeout_commit keeps it in the commits.
func TestChain(t *testing.T) {
	c := newChain(t)
	standalone, embedded, slow := c.validators[0], c.validators[2], c.validators[3]
	c.start(standalone, false, 0)
	c.start(c.validators[1], false, 0)
	c.start(embedded, true, 0)
	c.start(slow, true, 100*time.Millisecond)
	c.waitForHeight(2)
	started, startHeight := time.Now(), c.height(standalone)

	recipient := c.addKey(standalone, "recipient")
	c.confirm(standalone, c.send(standalone, "bank", "send", standalone.name, recipient, "1000stake"))
	require.Equal(t, "1000", c.balance(embedded, recipient))

	c.sendInSequence(embedded, recipient, 200)
	require.Equal(t, "1200", c.balance(standalone, recipient))

	c.delegateAndSeePowerRise(standalone)

	c.waitForHeight(startHeight + 500)
	blocks := c.height(standalone) - startHeight
	t.Logf("%d blocks, one every %v", blocks, time.Since(started)/time.Duration(blocks))
	t.Logf("the slow validator is missing from %d of their commits", c.missedBy(slow, startHeight, startHeight+blocks))
	c.requireNobodyJailed(standalone)
}

// confirm waits until every validator has run a transaction, which must succeed.
func (c *chain) confirm(v *validator, hash string) (height int64) {
	c.t.Helper()
	raw, err := hex.DecodeString(hash)
	require.NoError(c.t, err)
	c.waitFor("transaction "+hash, func() bool {
		_, err := v.client.Tx(c.t.Context(), raw, false)
		return err == nil
	})
	response := query[txResponse](c, v, "tx", hash)
	require.Zero(c.t, response.Code, response.RawLog)
	c.waitForHeight(response.Height)
	return response.Height
}

func (c *chain) balance(v *validator, account string) string {
	return query[struct{ Balances []struct{ Amount string } }](c, v, "balances", account).Balances[0].Amount
}

// sendInSequence does not wait for a block between one send and the next.
func (c *chain) sendInSequence(v *validator, recipient string, count int) {
	account := query[struct {
		Info struct {
			Number   string `json:"account_number"`
			Sequence int    `json:"sequence,string"`
		}
	}](c, v, "account", v.account).Info
	var last string
	for i := range count {
		last = c.send(v, "bank", "send", v.name, recipient, "1stake", "--offline", "--account-number", account.Number, "--sequence", fmt.Sprint(account.Sequence+i))
	}
	c.confirm(v, last)
}

func (c *chain) delegateAndSeePowerRise(v *validator) {
	operator := strings.TrimSpace(c.chaind(v, "keys", "show", v.name, "--bech", "val", "--address", "--keyring-backend", "test"))
	height := c.confirm(v, c.send(v, "staking", "delegate", operator, "20000000stake"))
	c.waitForHeight(height + 2)
	for at, want := range map[int64]int64{height + 1: 100, height + 2: 120} {
		set, err := v.client.Validators(c.t.Context(), &at, nil, nil)
		require.NoError(c.t, err)
		require.Equal(c.t, want, set.Validators[0].VotingPower, "the greatest power at height %d", at)
	}
}

func (c *chain) requireNobodyJailed(v *validator) {
	validators := query[struct{ Validators []struct{ Jailed bool } }](c, v, "validators").Validators
	require.Len(c.t, validators, len(c.validators))
	for _, validator := range validators {
		require.False(c.t, validator.Jailed)
	}
}

func (c *chain) missedBy(v *validator, from, to int64) (missed int) {
	status, err := v.client.Status(c.t.Context())
	require.NoError(c.t, err)
	for height := from; height < to; height++ {
		commit, err := c.validators[0].client.Commit(c.t.Context(), &height)
		require.NoError(c.t, err)
		if !slices.ContainsFunc(commit.Commit.Signatures, func(signature types.CommitSig) bool {
			return bytes.Equal(signature.ValidatorAddress, status.ValidatorInfo.Address)
		}) {
			missed++
		}
	}
	return missed
}
