package settings

import (
	"os"
	"strings"
	"testing"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/oortbft/oort/internal/textfile"
)

func loadText(t *testing.T, text string) (*Config, error) {
	home := t.TempDir()
	require.NoError(t, textfile.Write(DefaultConfig(home).File(), []byte(text)))
	return LoadConfig(home)
}

func TestSavedSettingsLoadTheSame(t *testing.T) {
	config := DefaultConfig(t.TempDir())
	for _, assignment := range []string{
		`moniker=a "quoted" \ näme # = ` + "\x7f", "acs.early_rounds=0", "consensus.timeout_commit=1.5s", "p2p.pex=false",
		"p2p.persistent_peers=/a, /b", "rpc.cors_allowed_origins=*", "mempool.reap_max_gas=7", "tx_index.psql-conn=a=b",
	} {
		require.NoError(t, config.Set(assignment))
	}
	require.Equal(t, []string{"/a", "/b"}, config.P2P.PersistentPeers)
	require.Equal(t, 1500*time.Millisecond, config.Consensus.TimeoutCommit)
	require.NoError(t, config.Save())
	loaded, err := LoadConfig(config.Home)
	require.NoError(t, err)
	require.Equal(t, config, loaded)
}

func TestEveryKeyOfCometBFTIsUsedOrRetired(t *testing.T) {
	home := t.TempDir()
	cmtconfig.EnsureRoot(home)
	config, err := LoadConfig(home)
	require.NoError(t, err)
	require.NoError(t, config.Validate())
	retired, warnings := config.Notes()
	require.Empty(t, warnings)
	require.Contains(t, retired, "consensus.timeout_propose")
	require.Equal(t, "goleveldb", config.DBBackend)
	require.Equal(t, 3, config.ACS.EarlyRounds)
}

func TestAMisspeltKeyIsNamed(t *testing.T) {
	config, err := loadText(t, "[p2p]\npersistent_pears = \"\"\n[rpc]\nearly_rounds = 1\n[nonsense]\nwhatever = 1")
	require.NoError(t, err)
	_, warnings := config.Notes()
	require.Len(t, warnings, 3)
	all := strings.Join(warnings, "\n")
	require.Contains(t, all, `"p2p.persistent_pears" is not a setting: did you mean p2p.persistent_peers?`)
	require.Contains(t, all, `"rpc.early_rounds" is not a setting: did you mean acs.early_rounds?`)
	require.Contains(t, all, `"nonsense.whatever" is not a setting`)
}

const typedByHand = "moniker = 42\n[p2p]\npersistent_peers = \" /a ,/b, \"\nseeds = [\"/c\", \" /d\"]\npex = \"FALSE\"\n[acs]\nearly_rounds = \" 2\"\n[mempool]\nsize = 1e3\n"

func TestFilesAsPeopleSaveThemLoadTheSame(t *testing.T) {
	powerShell, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(typedByHand, "\n", "\r\n"))
	require.NoError(t, err)
	for _, text := range []string{typedByHand, "\ufeff" + typedByHand, powerShell} {
		config, err := loadText(t, text)
		require.NoError(t, err)
		require.Equal(t, "42", config.Moniker)
		require.Equal(t, []string{"/a", "/b"}, config.P2P.PersistentPeers)
		require.Equal(t, []string{"/c", "/d"}, config.P2P.Seeds)
		require.False(t, config.P2P.PEX)
		require.Equal(t, 2, config.ACS.EarlyRounds)
		require.Equal(t, 1000, config.Mempool.Size)
	}
}

func TestBadValuesNameTheFileAndTheKey(t *testing.T) {
	for text, cause := range map[string]string{
		"[consensus]\ntimeout_commit = 5":                                  "consensus.timeout_commit must be a duration with its unit",
		"[acs]\nearly_rounds = -1":                                         "acs.early_rounds must be a whole number",
		"[mempool]\nsize = 1.5":                                            "mempool.size must be a whole number",
		"[p2p]\npex = \"maybe\"":                                           "p2p.pex must be true or false",
		"[rpc]\ngrpc_laddr = \"tcp://127.0.0.1:1\"":                        "rpc.grpc_laddr is set",
		"[p2p.libp2p]\nenabled = true\nbootstrap_peers = [{host = \"a\"}]": "bootstrap_peers: write each as",
		"moniker = [\"a\"]":                                                "moniker cannot be",
		"":                                                                 "the file is empty",
		"\nmoniker = unquoted":                                             "line 2",
		"moniker = \"caf\xe9\"":                                            "line 1 is not UTF-8",
	} {
		_, err := loadText(t, text)
		require.ErrorContains(t, err, "config.toml")
		require.ErrorContains(t, err, cause)
	}
}

func TestSetAndValidateRefuseWhatCannotWork(t *testing.T) {
	for assignment, cause := range map[string]string{
		"acs.early_round=1":                "did you mean acs.early_rounds",
		"acs.early_rounds":                 "section.key=value",
		"consensus.timeout_propose=1s":     "does not apply to Oort",
		"acs.sharing=magic":                "acs.sharing must be one of auto, hash, keyed, statistical",
		"log_level=p2p:loud":               `"loud" is not a level`,
		"rpc.tls_cert_file=cert.pem":       "set both or neither",
		"rpc.grpc_laddr=tcp://127.0.0.1:1": "does not serve CometBFT's gRPC",
		"statesync.enable=true":            "rpc_servers",
		"instrumentation.namespace=a b":    "instrumentation.namespace",
	} {
		config := DefaultConfig("home")
		err := config.Set(assignment)
		if err == nil {
			err = config.Validate()
		}
		require.ErrorContains(t, err, cause)
	}
}

func TestProgramsThatKnowOfNoMergeRuleAreValid(t *testing.T) {
	config := DefaultConfig("home")
	config.ACS = ACSConfig{EarlyRounds: 3, Sharing: "hash"}
	require.NoError(t, config.Validate())
	FillEmpty(config)
	require.Equal(t, ACSConfig{EarlyRounds: 3, Sharing: "hash", Merge: "checked", FirstRound: "leader"}, config.ACS)
}

func TestVariablesOverrideSettings(t *testing.T) {
	config := DefaultConfig("home")
	require.NoError(t, config.ApplyEnv([]string{"OORT_RPC_LADDR=", "OORT_MEMPOOL_KEEP_INVALID_TXS_IN_CACHE=true", "RPC_UNSAFE=true"}))
	require.Empty(t, config.RPC.ListenAddress)
	require.True(t, config.Mempool.KeepInvalidTxsInCache)
	require.False(t, config.RPC.Unsafe)
	require.ErrorContains(t, config.ApplyEnv([]string{"OORT_ACS_EARLY_ROUNDS=many"}), "OORT_ACS_EARLY_ROUNDS")
}

func TestCometBFTsVariablesCountUnlessOortsAreSet(t *testing.T) {
	config := DefaultConfig("home")
	require.NoError(t, config.ApplyEnv([]string{"OORT_MONIKER=oort", "CMT_MONIKER=comet", "CMT_RPC_UNSAFE=true", "CMT_PROXY_APP="}))
	require.Equal(t, "oort", config.Moniker)
	require.True(t, config.RPC.Unsafe)
	require.Equal(t, "kv", config.ProxyApp)
}

func TestCometBFTsBootstrapPeersAreDialled(t *testing.T) {
	const peers = `[p2p]
persistent_peers = "/a"
[p2p.libp2p]
enabled = true
bootstrap_peers = [
  { host = "127.0.0.1:1", id = "A", persistent = true, private = true },
  { host = "[::1]:2", id = "B", unconditional = true },
  { host = "localhost:3", id = "C" },
]`
	config, err := loadText(t, peers)
	require.NoError(t, err)
	require.Equal(t, []string{"/a", "/ip4/127.0.0.1/tcp/1/p2p/A", "/ip6/::1/tcp/2/p2p/B", "/dns/localhost/tcp/3/p2p/C"}, config.P2P.PersistentPeers)
	require.Equal(t, []string{"A"}, config.P2P.PrivatePeerIDs)
	require.Equal(t, []string{"B"}, config.P2P.UnconditionalPeerIDs)

	config, err = loadText(t, strings.Replace(peers, "enabled = true", "enabled = false", 1))
	require.NoError(t, err)
	require.Equal(t, []string{"/a"}, config.P2P.PersistentPeers)
}

func TestTheManualListsEveryKey(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/configuration.md")
	require.NoError(t, err)
	for _, key := range DefaultConfig("").Keys() {
		require.Contains(t, string(manual), "| `"+key.Name+"` |")
	}
}

func FuzzConfig(f *testing.F) {
	defaults, err := DefaultConfig("").encode()
	require.NoError(f, err)
	f.Add(defaults)
	f.Add([]byte(typedByHand))
	f.Fuzz(func(t *testing.T, text []byte) {
		config, again := DefaultConfig("home"), DefaultConfig("home")
		if config.decode(text) != nil {
			return
		}
		saved, err := config.encode()
		require.NoError(t, err)
		require.NoError(t, again.decode(saved))
		require.Equal(t, config.Keys(), again.Keys())
	})
}

func TestTheFirstRoundOfANewHomeAndOfAFileWithoutTheKey(t *testing.T) {
	written, err := DefaultConfig("home").encode()
	require.NoError(t, err)
	for text, want := range map[string]string{
		string(written):                                   "agreement",
		"moniker = 'old'":                                 "leader",
		"[acs]\nfirst_round = ''":                         "leader",
		"[acs]\nearly_rounds = 0":                         "agreement",
		"[acs]\nearly_rounds = 0\nfirst_round = 'leader'": "leader",
	} {
		config, err := loadText(t, text)
		require.NoError(t, err)
		require.NoError(t, config.Validate())
		FillEmpty(config)
		require.Equal(t, want, config.ACS.FirstRound, text)
	}
	config := DefaultConfig("home")
	config.ACS.FirstRound = "ranking"
	require.ErrorContains(t, config.Validate(), "acs.first_round must be one of agreement, leader")
}
