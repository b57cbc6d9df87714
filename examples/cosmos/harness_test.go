package cosmos

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/delayline"
	"github.com/oortbft/oort/internal/ports"
)

const (
	chainID   = "example"
	waitLimit = 10 * time.Minute
)

var genesisTime = regexp.MustCompile(`"genesis_time": "[^"]*"`)

// A chain is four validators, each in processes of its own, driven through their command lines.
type chain struct {
	t          *testing.T
	bin        string
	validators []*validator
}

type validator struct {
	name, home, account string
	rpc, peerAddress    string
	client              *rpchttp.HTTP
}

// newChain keeps the SDK's rule, by which a validator is jailed for missing half of any 100 blocks.
func newChain(t *testing.T) *chain {
	bin, err := filepath.Abs("../../bin")
	require.NoError(t, err)
	require.FileExists(t, filepath.Join(bin, "chaind"), "run this with make test-cosmos")
	c, dir := &chain{t: t, bin: bin}, t.TempDir()
	gentxs := filepath.Join(dir, "gentxs")
	require.NoError(t, os.Mkdir(gentxs, 0o700))
	for i := range 4 {
		v := &validator{name: fmt.Sprint("validator", i), rpc: "tcp://" + c.freeAddress()}
		v.home = filepath.Join(dir, v.name)
		v.client, err = rpchttp.New(v.rpc, "/websocket")
		require.NoError(t, err)
		c.validators = append(c.validators, v)
		c.chaind(v, "init", v.name, "--chain-id", chainID)
		v.account = c.addKey(v, v.name)
		c.chaind(v, "genesis", "add-genesis-account", v.account, "1000000000000stake")
		if i > 0 {
			c.chaind(c.validators[0], "genesis", "add-genesis-account", v.account, "1000000000000stake")
		}
		c.chaind(v, "genesis", "gentx", v.name, "100000000stake", "--chain-id", chainID, "--keyring-backend", "test",
			"--ip", "127.0.0.1", "--output-document", filepath.Join(gentxs, v.name+".json"))
	}
	c.chaind(c.validators[0], "genesis", "collect-gentxs", "--gentx-dir", gentxs)
	genesis, err := os.ReadFile(filepath.Join(c.validators[0].home, "config/genesis.json"))
	require.NoError(t, err)
	// The chain starts once all four have had time to, so that none misses blocks by being late.
	genesis = genesisTime.ReplaceAll(genesis, fmt.Appendf(nil, `"genesis_time": "%s"`, time.Now().Add(15*time.Second).UTC().Format(time.RFC3339)))
	require.Contains(t, string(genesis), `"min_signed_per_window": "0.5`)
	require.Contains(t, string(genesis), `"signed_blocks_window": "100"`)
	for _, v := range c.validators {
		require.NoError(t, os.WriteFile(filepath.Join(v.home, "config/genesis.json"), genesis, 0o600))
	}
	return c
}

// start links a validator to those started before it, with delay each way.
func (c *chain) start(v *validator, inProcess bool, delay time.Duration) {
	var peers []string
	for _, other := range c.validators {
		if address := other.peerAddress; address != "" {
			if delay > 0 {
				var err error
				address, err = delayline.Before(c.t.Context(), address, delay)
				require.NoError(c.t, err)
			}
			peers = append(peers, address)
		}
	}
	listen := "/ip4/" + strings.Replace(c.freeAddress(), ":", "/tcp/", 1)
	v.peerAddress = listen + "/p2p/" + strings.TrimSpace(c.run("oort", "show-node-id", "--home", v.home))
	settings := []string{
		"OORT_RPC_LADDR=" + v.rpc, "OORT_RPC_PPROF_LADDR=", "OORT_P2P_LADDR=" + listen, "OORT_P2P_PEX=false",
		"OORT_P2P_PERSISTENT_PEERS=" + strings.Join(peers, ","),
		"OORT_CONSENSUS_TIMEOUT_COMMIT=400ms", "OORT_CONSENSUS_SKIP_TIMEOUT_COMMIT=true", "OORT_CONSENSUS_CREATE_EMPTY_BLOCKS_INTERVAL=1ms",
	}
	if inProcess {
		c.background(v.name, settings, "chaind", "start-oort", "--home", v.home, "--grpc.address", c.freeAddress())
		return
	}
	app := "tcp://" + c.freeAddress()
	c.background(v.name+" app", nil, "chaind", "start", "--with-comet=false", "--address", app, "--home", v.home,
		"--grpc.address", c.freeAddress(), "--rpc.laddr", v.rpc)
	c.waitFor("the application to listen", func() bool {
		conn, err := net.Dial("tcp", strings.TrimPrefix(app, "tcp://"))
		return err == nil && conn.Close() == nil
	})
	c.background(v.name+" engine", settings, "oort", "start", "--home", v.home, "--proxy_app", app)
}

// background runs a process until the test ends, when it must stop cleanly on SIGTERM.
func (c *chain) background(name string, env []string, program string, args ...string) {
	var output bytes.Buffer
	cmd := exec.Command(filepath.Join(c.bin, program), args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(append(os.Environ(), "CHAIND_LOG_NO_COLOR=true"), env...), &output, &output
	require.NoError(c.t, cmd.Start())
	c.t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // Wait tells if it had already ended
		defer time.AfterFunc(time.Minute, func() { _ = cmd.Process.Kill() }).Stop()
		if err := cmd.Wait(); err != nil || c.t.Failed() {
			c.t.Errorf("%s ended with %v:\n%s", name, err, output.Bytes()[max(0, output.Len()-2000):])
		}
	})
}

func (c *chain) run(program string, args ...string) string {
	c.t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(c.t.Context(), filepath.Join(c.bin, program), args...)
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	require.NoError(c.t, err, "%s %v: %s", program, args, &stderr)
	return string(output)
}

func (c *chain) chaind(v *validator, args ...string) string {
	c.t.Helper()
	return c.run("chaind", append(args, "--home", v.home)...)
}

func (c *chain) addKey(v *validator, name string) (address string) {
	var key struct{ Address string }
	require.NoError(c.t, json.Unmarshal([]byte(c.chaind(v, "keys", "add", name, "--keyring-backend", "test", "--output", "json")), &key))
	return key.Address
}

func query[T any](c *chain, v *validator, args ...string) (answer T) {
	c.t.Helper()
	output := c.chaind(v, append(append([]string{"query"}, args...), "--node", v.rpc, "--output", "json")...)
	require.NoError(c.t, json.Unmarshal([]byte(output), &answer), output)
	return answer
}

type txResponse struct {
	TxHash string `json:"txhash"`
	Height int64  `json:"height,string"`
	Code   uint32 `json:"code"`
	RawLog string `json:"raw_log"`
}

// send signs as the validator's own account, and returns the hash once the mempool has the transaction.
func (c *chain) send(v *validator, args ...string) (hash string) {
	c.t.Helper()
	output := c.chaind(v, append(append([]string{"tx"}, args...), "--from", v.name, "--chain-id", chainID, "--keyring-backend", "test",
		"--gas", "400000", "--node", v.rpc, "--output", "json", "--yes")...)
	var response txResponse
	require.NoError(c.t, json.Unmarshal([]byte(output), &response), output)
	require.Zero(c.t, response.Code, response.RawLog)
	return response.TxHash
}

func (c *chain) height(v *validator) int64 {
	status, err := v.client.Status(c.t.Context())
	if err != nil {
		return 0
	}
	return status.SyncInfo.LatestBlockHeight
}

func (c *chain) waitForHeight(height int64) {
	c.t.Helper()
	for _, v := range c.validators {
		c.waitFor(fmt.Sprint(v.name, " to reach height ", height), func() bool { return c.height(v) >= height })
	}
}

func (c *chain) waitFor(what string, condition func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(waitLimit); !condition(); time.Sleep(100 * time.Millisecond) {
		require.True(c.t, time.Now().Before(deadline), "waited %v for %s", waitLimit, what)
	}
}

func (c *chain) freeAddress() string { return ports.Address(ports.For(c.t)) }
