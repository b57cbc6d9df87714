package testnet

import (
	"context"
	"net/http"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	jsonrpc "github.com/cometbft/cometbft/rpc/jsonrpc/client"

	"github.com/oortbft/oort/consensus"
)

// A Client is CometBFT's RPC client with the routes that Oort adds or answers in its own way.
type Client struct {
	*rpchttp.HTTP
	caller *jsonrpc.Client
}

// sharedHTTP keeps enough connections that load does not use up the machine's ports. It gives an
// idle one up before CometBFT's server would, after ten seconds.
var sharedHTTP = &http.Client{Transport: &http.Transport{
	MaxIdleConnsPerHost: 128, IdleConnTimeout: 5 * time.Second, DisableCompression: true,
}}

// Client returns a client of the node's RPC.
func (n Node) Client() (*Client, error) {
	standard, err := rpchttp.NewWithClient(n.RPC, "/websocket", sharedHTTP)
	if err != nil {
		return nil, err
	}
	caller, err := jsonrpc.NewWithHTTPClient(n.RPC, sharedHTTP)
	return &Client{HTTP: standard, caller: caller}, err
}

// Height is the node's newest block.
func (c *Client) Height(ctx context.Context) (int64, error) {
	status, err := c.Status(ctx)
	if err != nil {
		return 0, err
	}
	return status.SyncInfo.LatestBlockHeight, nil
}

// heightSoon does not wait long for a node that is frozen.
func (c *Client) heightSoon(ctx context.Context) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	return c.Height(ctx)
}

// Decision tells how the node saw a height decided.
func (c *Client) Decision(ctx context.Context, height int64) (decision consensus.Decision, err error) {
	_, err = c.caller.Call(ctx, "decision", map[string]any{"height": height}, &decision)
	return decision, err
}

// Progress describes the height that the node is working on.
func (c *Client) Progress(ctx context.Context) (status consensus.Status, err error) {
	state, err := c.ConsensusState(ctx)
	if err != nil {
		return status, err
	}
	err = cmtjson.Unmarshal(state.RoundState, &status)
	return status, err
}
