//go:build long

package apps

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet"
)

// An engine is what runs examples/interchain.
type engine string

const (
	oort     engine = "oort"     // over the socket
	cometBFT engine = "cometbft" // v0.38, inside the chain's binary
)

// The SDK's servers take two of a node's spare ports.
const (
	grpcOffset = 3
	restOffset = 6
)

// Lines for app.toml.
const (
	optimisticExecution = "example.optimistic-execution=true"
	sdkMempool          = "mempool.max-txs=5000"
)

// An sdkSpec describes a chain of examples/interchain. Settings are "section.key=value", with a value in TOML.
type sdkSpec struct {
	powers      []int64
	accounts    int
	extensions  bool
	faulty      []int // these validators propose junk
	config, app []string
}

// An sdkChain has the spec's validators and one newcomer. Its config.toml and app.toml are those that the
// SDK writes, under either engine.
type sdkChain struct {
	*network
	sdkSpec
	t testing.TB
	// nodes is the testnet's directory, and template the home from which their files are copied.
	nodes, template string
}

func startSDKChain(t testing.TB, on engine, spec sdkSpec) *sdkChain {
	c := &sdkChain{sdkSpec: spec, t: t, nodes: t.TempDir(), template: t.TempDir()}
	c.start(on)
	return c
}

// start stops the nodes if they run, and starts them with the chain's settings as they are now.
func (c *sdkChain) start(on engine) {
	if c.network != nil {
		c.Close()
	}
	binary := program(c.t, "interchaind")
	if on == oort {
		binary = oortBeside(c.t, "interchaind", "start --with-comet=false --home . --log_level error --log_no_color")
	}
	c.network = startNetwork(c.t, c.nodes, testnet.Spec{
		Roster: testnet.Roster{Powers: c.powers, FullNodes: 1}, Binary: binary,
		Configure: func(w testnet.Wiring) error { c.configure(on, w); return nil },
	})
}

func (c *sdkChain) configure(on engine, w testnet.Wiring) {
	if _, err := os.Stat(configFile(c.template, "genesis.json")); errors.Is(err, os.ErrNotExist) {
		args := []string{"genesis", configFile(w.Home, "genesis.json"), "--home", c.template, "--accounts", fmt.Sprint(c.accounts)}
		if c.extensions {
			args = append(args, "--vote-extensions-from", "1")
		}
		output(c.t, "interchaind", args...)
	}
	faulty := slices.ContainsFunc(c.faulty, func(index int) bool { return w.Name == fmt.Sprint("node", index) })
	c.install(w.Home, "genesis.json", nil)
	c.install(w.Home, "app.toml", append([]string{
		"api.enable=true", fmt.Sprintf(`api.address="tcp://%s"`, portBeside(w, restOffset)),
		fmt.Sprintf("grpc.address=%q", portBeside(w, grpcOffset)), fmt.Sprint("example.propose-junk=", faulty),
	}, c.app...))
	c.install(w.Home, "config.toml", append([]string{
		fmt.Sprintf(`rpc.laddr="tcp://%s"`, w.RPC), `rpc.pprof_laddr=""`,
		fmt.Sprintf(`p2p.laddr="tcp://%s"`, w.P2P), fmt.Sprintf("p2p.persistent_peers=%q", c.peers(on, w)),
		"p2p.pex=false", "p2p.addr_book_strict=false", "p2p.allow_duplicate_ip=true", `consensus.timeout_commit="0s"`,
	}, c.config...))
}

func (c *sdkChain) peers(on engine, w testnet.Wiring) string {
	var peers []string
	for _, peer := range w.Peers {
		if on == oort {
			id, err := node.PeerID(node.DefaultConfig(peer.Home))
			require.NoError(c.t, err)
			peers = append(peers, fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", peer.Port, id))
		} else if peer.Home < w.Home { // two that dial each other may drop both connections
			key, err := cmtp2p.LoadNodeKey(configFile(peer.Home, "node_key.json"))
			require.NoError(c.t, err)
			peers = append(peers, cmtp2p.IDAddressString(key.ID(), fmt.Sprint("127.0.0.1:", peer.Port)))
		}
	}
	return strings.Join(peers, ",")
}

// install copies one of the template's files into a home, and edits lines of it as an operator would.
func (c *sdkChain) install(home, name string, settings []string) {
	text, err := os.ReadFile(configFile(c.template, name))
	require.NoError(c.t, err)
	for _, setting := range settings {
		key, value, _ := strings.Cut(setting, "=")
		start := `\A`
		if section, rest, nested := strings.Cut(key, "."); nested {
			start, key = `^\[`+section+`\]$`, rest
		}
		old := regexp.MustCompile(`(?m)` + start + `(?s:.*?)^` + key + ` = (.*)$`).FindSubmatchIndex(text)
		require.NotNil(c.t, old, "%s has no line for %s", name, setting)
		text = slices.Replace(text, old[2], old[3], []byte(value)...)
	}
	require.NoError(c.t, os.WriteFile(configFile(home, name), text, 0o600))
}

func configFile(home, name string) string { return filepath.Join(home, "config", name) }

func portBeside(w testnet.Wiring, offset uint16) string {
	p2p := netip.MustParseAddrPort(w.P2P)
	return netip.AddrPortFrom(p2p.Addr(), p2p.Port()+offset).String()
}
