//go:build long

package apps

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// recipient starts with nothing, so its balance counts the transfers that took effect.
const recipient = "cosmos1w35x2gr5v4ehgueqwfjkx6tsd9jkuapwq9dnkj"

// signTransfers gives each account's first transfers, by sequence and then by account.
func (c *sdkChain) signTransfers(each int, memo string) (waves []types.Txs) {
	signed := output(c.t, "interchaind", "transfers", c.block(0, 1).Block.ChainID, recipient, "--home", c.template,
		"--accounts", fmt.Sprint(c.accounts), "--each", fmt.Sprint(each), "--memo", memo)
	require.NoError(c.t, json.Unmarshal(signed, &waves))
	return waves
}

// offer returns nil if the node's mempool has taken the transaction, now or before.
func (c *sdkChain) offer(node int, tx types.Tx) error {
	result, err := c.Client(node%c.validators()).BroadcastTxSync(c.ctx, tx)
	switch {
	case err != nil && strings.Contains(err.Error(), mempool.ErrTxInCache.Error()):
		return nil
	case err == nil && result.Code != 0:
		return errors.New(result.Log)
	}
	return err
}

// insist repeats an offer, since a node refuses a sequence until it has seen the one before.
func (c *sdkChain) insist(offer func() error) error {
	var refusal error
	err := c.poll("a node to take a transfer", func() bool {
		refusal = offer()
		return refusal == nil
	})
	return errors.Join(err, refusal)
}

// rest asks a node's REST server, with a POST if there is a body.
func rest[Answer any](c *sdkChain, node int, path, body string) (answer Answer) {
	c.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	var text []byte
	// SDK 0.50's REST server dials its gRPC server too early, and is unavailable until it has tried again.
	c.waitFor("the REST server to be available", func() bool {
		request, err := http.NewRequestWithContext(c.ctx, method, "http://"+portBeside(c.Wiring(node), restOffset)+path, strings.NewReader(body))
		require.NoError(c.t, err)
		response, err := http.DefaultClient.Do(request)
		require.NoError(c.t, err)
		defer response.Body.Close()
		text, err = io.ReadAll(response.Body)
		require.NoError(c.t, err)
		require.Contains(c.t, []int{http.StatusOK, http.StatusServiceUnavailable}, response.StatusCode, "%s: %s", path, text)
		return response.StatusCode == http.StatusOK
	})
	require.NoError(c.t, json.Unmarshal(text, &answer), "%s: %s", path, text)
	return answer
}

// received is the recipient's balance.
func (c *sdkChain) received(node int) int {
	c.t.Helper()
	return rest[struct {
		Balance struct {
			Amount int `json:",string"`
		}
	}](c, node, "/cosmos/bank/v1beta1/balances/"+recipient+"/by_denom?denom=stake", "").Balance.Amount
}
