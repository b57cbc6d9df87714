package cli

import (
	"archive/zip"
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// serving starts a command, and returns a client of the RPC address that it prints.
func serving(t *testing.T, cmd *exec.Cmd) (client *rpchttp.HTTP, stop func()) {
	output, input := io.Pipe()
	cmd.Stdout, cmd.Stderr = input, input
	require.NoError(t, cmd.Start())
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait(); input.Close() }()
	address, said := regexp.MustCompile(`(tcp|unix)://[\w./:-]+`), ""
	for lines := bufio.NewScanner(output); !address.MatchString(said); said += lines.Text() + "\n" {
		require.True(t, lines.Scan(), said)
	}
	go func() { _, _ = io.Copy(io.Discard, output) }()
	return must(rpchttp.New(address.FindString(said), "/websocket")), func() {
		require.NoError(t, cmd.Process.Signal(syscall.SIGTERM))
		require.NoError(t, <-ended)
	}
}

func TestTheCommandsForAStoppedNodesData(t *testing.T) {
	t.Parallel()
	home, _ := initHome(t)
	in := func(args ...string) *exec.Cmd { return oort(t, append(args, "--home", home)...) }
	fails(t, in("inspect"), "holds no blocks")
	client, stop := serving(t, in("start", "--rpc.timeout_broadcast_tx_commit=2m"))
	committed := must(client.BroadcastTxCommit(t.Context(), []byte("a=1")))
	for _, command := range []string{"compact", "reindex-event", "inspect", "reset-state", "unsafe-reset-priv-validator", "to-cometbft"} {
		fails(t, in(command), "another node is running")
	}
	succeeds(t, in("check"))
	stop()
	fails(t, in("genesis", "add-validator", succeeds(t, in("show-validator"))), "has started a chain")

	require.NoError(t, os.RemoveAll(filepath.Join(home, "data/tx_index.db")))
	fails(t, in("reindex-event", "--start-height", "99999"), "the node holds blocks 1 to")
	require.Contains(t, succeeds(t, in("reindex_event")), "Indexed blocks 1 to")
	succeeds(t, in("experimental-compact-goleveldb"))
	client, stop = serving(t, in("inspect", "--db-dir", "data"))
	require.Equal(t, committed.Height, must(client.Tx(t.Context(), committed.Hash, true)).Height)
	require.GreaterOrEqual(t, must(client.Block(t.Context(), nil)).Block.Height, committed.Height)
	_, err := client.Status(t.Context())
	require.ErrorContains(t, err, "Method not found")
	stop()

	signerState := filepath.Join(home, "data/priv_validator_state.json")
	signed := must(os.ReadFile(signerState))
	require.NoError(t, os.WriteFile(signerState, []byte(`{"height":"99999","round":0,"step":0}`), 0o600))
	fails(t, in("to-cometbft"), "has signed at height 99999")
	require.NoError(t, os.WriteFile(signerState, signed, 0o600))

	succeeds(t, in("reset-state"))
	require.Empty(t, must(filepath.Glob(filepath.Join(home, "data/*.db"))))
	require.Equal(t, signed, must(os.ReadFile(signerState)))
	succeeds(t, in("unsafe_reset_priv_validator"))
	runUntil(t, in("start"), 1, func() {})
}

func TestADebugDumpHoldsNoSecret(t *testing.T) {
	t.Parallel()
	home, _ := initHome(t)
	client, stop := serving(t, oort(t, "start", "--home", home))
	dump := oort(t, "debug", "dump", t.TempDir(), "--home", home, "--frequency", "0", "--log_level", "error", "--rpc-laddr", client.Remote())
	dump.Env = append(dump.Env, "OORT_TX_INDEX_PSQL_CONN=postgres://me:hunter2@localhost")
	archive := must(zip.OpenReader(succeeds(t, dump)))
	defer archive.Close()
	stop()
	require.Contains(t, string(must(fs.ReadFile(archive, "status.json"))), "latest_block_height")
	require.Contains(t, string(must(fs.ReadFile(archive, "missing.txt"))), "heap.out")
	require.Contains(t, string(must(fs.ReadFile(archive, "settings.txt"))), "acs.early_rounds")
	for _, file := range archive.File {
		require.NotRegexp(t, "hunter2|PrivKey", string(must(fs.ReadFile(archive, file.Name))), file.Name)
	}
}

func TestCheckNamesWhatWouldStopAStartAndChangesNothing(t *testing.T) {
	t.Parallel()
	home, _ := initHome(t)
	genesis := filepath.Join(home, "config/genesis.json")
	require.NoError(t, os.WriteFile(genesis, []byte(strings.Replace(string(must(os.ReadFile(genesis))), "consensus_params", "consensus_param", 1)), 0o600))
	require.Contains(t, succeeds(t, oort(t, "check", "--home", home)), "did you mean consensus_params?")
	for assignment, cause := range map[string]string{
		"p2p.persistent_peers=0123456789abcdef0123456789abcdef01234567@127.0.0.1:1": "show-node-id",
		"priv_validator_state_file=none":                                            "stops this validator from signing twice",
		"proxy_app=kvv":                                                             "or one of kv",
	} {
		fails(t, oort(t, "check", "--home", home, "--set", assignment), cause)
	}
	require.Len(t, must(os.ReadDir(filepath.Join(home, "data"))), 1)
}

func TestScriptsForCometBFTRunUnchanged(t *testing.T) {
	t.Parallel()
	user := t.TempDir()
	script := func(args ...string) *exec.Cmd {
		cmd := oort(t, args...)
		cmd.Dir, cmd.Env = t.TempDir(), append(cmd.Env, "HOME="+user, "CMTHOME="+user+"/x", "CMT_RPC_LADDR=tcp://127.0.0.1:0")
		return cmd
	}
	id := succeeds(t, script("gen_node_key"))
	fails(t, script("gen-node-key"), "delete it first")
	require.Contains(t, succeeds(t, script("init", "--home=~/x", "--p2p.laddr", "tcp://127.0.0.1:0", "--log_format", "json")), id)
	require.Equal(t, id, succeeds(t, script("--log_level", "error", "show_node_id", "--libp2p", "--trace")))
	require.Equal(t, node.Version, succeeds(t, script("--version")))
	require.Contains(t, succeeds(t, script("gen_validator", "--home", user)), "tendermint/PrivKeyEd25519")
	require.Equal(t, node.Version, succeeds(t, script("--home", user, "version", "--trace")))
	succeeds(t, script("unsafe_reset_all", "--keep-addr-book"))
	fails(t, script("light", "chain", "--home-dir", t.TempDir()), "no primary address")

	fails(t, script("start", "--rpc.grpc_laddr", "tcp://127.0.0.1:1"), "does not serve CometBFT's gRPC")
	fails(t, script("start", "--genesis_hash", "00"), "fetch the chain's genesis again")
	hash := fmt.Sprintf("%x", sha256.Sum256(must(os.ReadFile(user+"/x/config/genesis.json"))))
	runUntil(t, script("node", "--genesis_hash", hash, "--p2p.external-address", "127.0.0.1:1", "--p2p.seed_mode=false",
		"--rpc.grpc_laddr=", "--consensus.double_sign_check_height", "10"), 2, func() {})
}
