//go:build long

package apps

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	lighthttp "github.com/cometbft/cometbft/light/provider/http"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	e2eapp "github.com/cometbft/cometbft/test/e2e/app"
	e2e "github.com/cometbft/cometbft/test/e2e/pkg"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

// CometBFT's tools manage Docker containers, or take the addresses of nodes that run elsewhere under this name.
const runningElsewhere = "digital-ocean"

// TestCometBFTsOwnSuite runs CometBFT's application on Oort, and then its evidence injector and its tests,
// all as they are in its module.
func TestCometBFTsOwnSuite(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata")))
	manifest, addresses := filepath.Join(dir, "cometbft.toml"), filepath.Join(dir, "addresses.json")
	plan := loadPlan(t, manifest)
	network := newPlannedNetwork(t, plan)
	followPlan(t, plan, network)
	saveAddresses(t, addresses, plan, network)

	// Asked for more at once, the injector may accuse a validator twice at one height, which Oort commits once.
	output(t, "cometbft-e2e-runner", "evidence", "1",
		"--file", manifest, "--infrastructure-type", runningElsewhere, "--infrastructure-data", addresses)
	archive := network.Nodes[0]
	_, err := archive.Client.BroadcastEvidence(t.Context(), attackOnLightClients(t, plan, archive))
	require.NoError(t, err)
	next, committed := plan.InitialHeight, 0
	network.WaitFor("the evidence to be committed", func() bool {
		for ; next <= archive.Height(); next++ {
			block, err := archive.Client.Block(t.Context(), &next)
			require.NoError(t, err)
			committed += len(block.Block.Evidence.Evidence)
		}
		return committed >= plan.Evidence
	})
	network.WaitForHeight(next)

	suite := exec.CommandContext(t.Context(), program(t, "cometbft-e2e.test"), "-test.v", "-test.timeout", patience.String())
	suite.Env = append(os.Environ(), "E2E_MANIFEST="+manifest, "INFRASTRUCTURE_TYPE="+runningElsewhere, "INFRASTRUCTURE_FILE="+addresses)
	report, err := suite.CombinedOutput()
	require.NoError(t, err, "%s", report)
	for line := range strings.Lines(string(report)) {
		if strings.HasPrefix(line, "--- ") {
			t.Log(strings.TrimSpace(line))
			// The suite skips itself if it finds no manifest. CometBFT has switched this one test off.
			require.True(t, strings.Contains(line, "PASS") || strings.Contains(line, "TestNet_Peers"), line)
		}
	}
	require.Contains(t, string(report), "--- PASS: TestEvidence_Misbehavior")
}

// loadPlan derives the keys and validator sets, which do not depend on the addresses that it makes up.
func loadPlan(t *testing.T, path string) *e2e.Testnet {
	manifest, err := e2e.LoadManifest(path)
	require.NoError(t, err)
	places := loopback()
	for name := range manifest.Nodes {
		places.Instances[name] = onLoopback(uint16(2000 + len(places.Instances)))
	}
	plan, err := e2e.NewTestnetFromManifest(manifest, path, places)
	require.NoError(t, err)
	return plan
}

func saveAddresses(t *testing.T, path string, plan *e2e.Testnet, network *nodetest.Network) {
	places := loopback()
	for i, n := range network.Nodes {
		_, address, _ := strings.Cut(n.Client.Remote(), "://")
		places.Instances[plan.Nodes[i].Name] = onLoopback(netip.MustParseAddrPort(address).Port())
	}
	text, err := json.Marshal(places)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, text, 0o600))
}

func loopback() e2e.InfrastructureData {
	return e2e.InfrastructureData{Network: "127.0.0.0/8", Instances: map[string]e2e.InstanceData{}}
}

func onLoopback(port uint16) e2e.InstanceData {
	ip := net.IPv4(127, 0, 0, 1)
	return e2e.InstanceData{IPAddress: ip, ExtIPAddress: ip, Port: uint32(port)}
}

func newPlannedNetwork(t *testing.T, plan *e2e.Testnet) *nodetest.Network {
	var powers []int64
	for _, planned := range plan.Nodes {
		powers = append(powers, plan.Validators[planned])
	}
	state, err := json.Marshal(plan.InitialState)
	require.NoError(t, err)
	return nodetest.New(t, nodetest.Config{
		Powers: powers,
		NewApp: func(n *nodetest.Node) abci.Application { return newPlannedApp(t, plan.Nodes[n.Index]) },
		Configure: func(n *nodetest.Node) {
			// The injector double-signs with the keys that it finds in these homes.
			planned := plan.Nodes[n.Index]
			n.Config.Home = filepath.Join(plan.Dir, planned.Name)
			require.NoError(t, os.MkdirAll(filepath.Dir(n.Config.PrivValidatorKeyFile()), 0o700))
			require.NoError(t, os.MkdirAll(n.Config.DataDir(), 0o700))
			privval.NewFilePV(planned.PrivvalKey, n.Config.PrivValidatorKeyFile(), n.Config.PrivValidatorStateFile()).Save()
			// The suite allows a pruning node to move on by one block while it is read.
			n.Config.Consensus.CreateEmptyBlocksInterval = 2 * time.Second
		},
		Genesis: func(genesis *types.GenesisDoc) {
			genesis.ChainID, genesis.InitialHeight, genesis.AppState = plan.Name, plan.InitialHeight, state
			genesis.ConsensusParams.Version.App = 1 // the application's
		},
	})
}

func newPlannedApp(t *testing.T, planned *e2e.Node) abci.Application {
	plan := planned.Testnet
	config := e2eapp.DefaultConfig(t.TempDir())
	config.KeyType, config.SnapshotInterval, config.RetainBlocks = plan.KeyType, planned.SnapshotInterval, planned.RetainBlocks
	config.VoteExtensionsEnableHeight, config.VoteExtensionsUpdateHeight = plan.VoteExtensionsEnableHeight, plan.VoteExtensionsUpdateHeight
	config.ValidatorUpdates = map[string]map[string]uint8{}
	for height, powers := range plan.ValidatorUpdates {
		byKey := map[string]uint8{}
		for validator, power := range powers {
			byKey[base64.StdEncoding.EncodeToString(validator.PrivvalKey.PubKey().Bytes())] = uint8(power)
		}
		config.ValidatorUpdates[fmt.Sprint(height)] = byKey
	}

	// The application logs every call, to whatever is os.Stdout when it is made.
	log, err := os.Create(filepath.Join(config.Dir, "log"))
	require.NoError(t, err)
	defer func(usual *os.File) { os.Stdout = usual }(os.Stdout)
	os.Stdout = log
	app, err := e2eapp.NewApplication(config)
	require.NoError(t, err)
	return app
}

// followPlan writes until the chain is as high as the last node starts at, and starts that from a snapshot.
func followPlan(t *testing.T, plan *e2e.Testnet, network *nodetest.Network) {
	last := len(plan.Nodes) - 1
	archive, late := network.Nodes[0], network.Nodes[last]
	for _, n := range network.Nodes[:last] {
		n.Start()
	}
	var trusted int64
	for i := 0; trusted < plan.Nodes[last].StartAt; i++ {
		trusted = network.Nodes[i%last].Commit(fmt.Appendf(nil, "key%d=value", i)).Height
	}
	network.WaitForHeight(trusted + 2)
	block, err := archive.Client.Block(t.Context(), &trusted)
	require.NoError(t, err)
	for _, setting := range []string{"enable=true", "rpc_servers=" + archive.Client.Remote() + "," + network.Nodes[1].Client.Remote(),
		fmt.Sprint("trust_height=", trusted), "trust_hash=" + block.BlockID.Hash.String()} {
		require.NoError(t, late.Config.Set("statesync."+setting))
	}
	late.Start()
	late.WaitForHeight(archive.Height() + 1)
}

// attackOnLightClients has every validator sign a recent header with a false application hash.
func attackOnLightClients(t *testing.T, plan *e2e.Testnet, archive *nodetest.Node) types.Evidence {
	provider, height := lighthttp.NewWithClient(plan.Name, archive.Client), archive.Height()-1
	common, err := provider.LightBlock(t.Context(), height-1)
	require.NoError(t, err)
	honest, err := provider.LightBlock(t.Context(), height)
	require.NoError(t, err)

	header, validators := *honest.Header, honest.ValidatorSet
	header.AppHash = []byte("false")
	signers := make([]types.PrivValidator, validators.Size())
	for _, planned := range plan.Nodes {
		if index, _ := validators.GetByAddress(planned.PrivvalKey.PubKey().Address()); index >= 0 {
			signers[index] = types.NewMockPVWithParams(planned.PrivvalKey, false, false)
		}
	}
	id := types.BlockID{Hash: header.Hash(), PartSetHeader: honest.Commit.BlockID.PartSetHeader}
	commit, err := types.MakeExtCommit(id, height, 0, types.NewVoteSet(plan.Name, height, 0, cmtproto.PrecommitType, validators), signers, header.Time, false)
	require.NoError(t, err)

	attack := &types.LightClientAttackEvidence{
		ConflictingBlock: &types.LightBlock{SignedHeader: &types.SignedHeader{Header: &header, Commit: commit.ToCommit()}, ValidatorSet: validators},
		CommonHeight:     common.Height, Timestamp: common.Time, TotalVotingPower: common.ValidatorSet.TotalVotingPower(),
	}
	attack.ByzantineValidators = attack.GetByzantineValidators(common.ValidatorSet, honest.SignedHeader)
	return attack
}
