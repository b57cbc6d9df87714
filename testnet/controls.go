package testnet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/oortbft/oort/testnet/internal/dashboard"
)

// controls are what the dashboard and the testnet verbs can ask of a network.
type controls struct {
	*Network
	watcher *watcher
	load    *dashboard.Load
}

func serveControls(n *Network, listener net.Listener) (stop func(), err error) {
	c := &controls{Network: n, watcher: newWatcher(n.Roster(), n.clients, n.dir.owners())}
	c.load = &dashboard.Load{Send: c.sendLoad}
	server, err := dashboard.Serve(listener, n.dir.ChainID, c, c.load)
	if err != nil {
		return nil, err
	}
	c.load.Switch(n.spec.Load)
	return func() {
		_ = server.Close()
		c.load.Switch(false)
	}, nil
}

func (c *controls) View(ctx context.Context) (json.RawMessage, error) {
	view := c.watcher.view(ctx, c.Manifest())
	view.Links, view.Load = c.Shapes(), c.load.On()
	if _, held := c.injector.outageInForce(); held >= 0 {
		view.Nodes[held].Faults = append(view.Nodes[held].Faults, "held back")
	}
	return json.Marshal(view)
}

func (c *controls) Verbs(context.Context) (json.RawMessage, error) { return json.Marshal(Verbs()) }

func (c *controls) Stop() error {
	if c.spec.Stop == nil {
		return errors.New("this network belongs to a run of chaos or of the benchmark: interrupt that")
	}
	c.spec.Stop()
	return nil
}

func (c *controls) SendTx(ctx context.Context, to, tx string) (string, error) {
	index, err := parseNode(to, c.dir.Size())
	if err != nil {
		return "", err
	}
	if member := c.Manifest().Nodes[index]; member.State != Running {
		return "", fmt.Errorf("%s is %s: send it to another node", member.Name, member.State)
	}
	sent := time.Now()
	result, err := c.clients[index].BroadcastTxCommit(ctx, []byte(tx))
	switch {
	case err != nil:
		return "", fmt.Errorf("not confirmed: %w", err)
	case result.CheckTx.IsErr():
		refusal := fmt.Sprintf("refused with code %d. %s", result.CheckTx.Code, result.CheckTx.Log)
		return "", errors.New(strings.TrimSpace(refusal))
	case result.TxResult.IsErr():
		return "", fmt.Errorf("failed in block %d with code %d. %s", result.Height, result.TxResult.Code, result.TxResult.Log)
	}
	answer := fmt.Sprintf("Committed in block %d after %d ms.", result.Height, time.Since(sent).Milliseconds())
	if len(result.TxResult.Data) > 0 {
		answer += fmt.Sprintf(" Result: %q", result.TxResult.Data)
	}
	return answer, nil
}

// sendLoad skips the turn of a node that is down. Only what commits is shown, so a refusal needs no report.
func (c *controls) sendLoad(ctx context.Context, count int, tx []byte) {
	if index := count % len(c.clients); c.injector.works(index) {
		_, _ = c.clients[index].BroadcastTxAsync(ctx, tx)
	}
}
