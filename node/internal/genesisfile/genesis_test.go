package genesisfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/genesishash"
	"github.com/oortbft/oort/internal/textfile"
)

const (
	genesisKey        = `{"type": "tendermint/PubKeyEd25519", "value": "jT2HUjN57wuu8invAhPXQBteQ3unqgPM4zp7CwooYSc="}`
	genesisValidators = `[{"pub_key": ` + genesisKey + `, "power": "10"}]`
	genesisParams     = `{"block": {"max_bytes": "22020096", "max_gas": "-1"},
		"evidence": {"max_age_num_blocks": "100000", "max_age_duration": "172800000000000", "max_bytes": "1048576"},
		"validator": {"pub_key_types": ["ed25519"]}}`

	cometGenesis = `{"genesis_time": "2026-01-02T03:04:05Z", "chain_id": "test", "initial_height": "7", "app_hash": "ABCD",
		"consensus_params": ` + genesisParams + `, "validators": ` + genesisValidators + `, "app_state": {"coins": 9007199254740993}}`
	sdkGenesis = `{"app_name": "chaind", "app_version": "", "genesis_time": "2026-01-02T03:04:05Z", "chain_id": "test", "initial_height": 7,
		"app_hash": "q80=", "app_state": {"coins":9007199254740993}, "consensus": {"validators": ` + genesisValidators + `, "params": ` + genesisParams + `}}`
)

func loadGenesisText(t *testing.T, text string) (*types.GenesisDoc, error) {
	path := filepath.Join(t.TempDir(), "genesis.json")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	genesis, _, err := Load(path)
	return genesis, err
}

func TestEveryFormOfAGenesisIsOneChain(t *testing.T) {
	reference, err := types.GenesisDocFromJSON([]byte(cometGenesis))
	require.NoError(t, err)
	want, err := genesishash.Of(reference)
	require.NoError(t, err)
	for name, text := range map[string]string{
		"CometBFT":     cometGenesis,
		"Cosmos SDK":   sdkGenesis,
		"bare numbers": strings.NewReplacer(`"10"`, "10", `"7"`, "7", `"-1"`, "-1", `"172800000000000"`, "172800000000000").Replace(cometGenesis),
		"local time":   strings.Replace(sdkGenesis, "2026-01-02T03:04:05Z", "2026-01-02 08:34:05+05:30", 1),
		"escapes":      strings.Replace(cometGenesis, "coins", `\u0063oins`, 1),
		"Windows":      "\ufeff" + strings.ReplaceAll(cometGenesis, "\n", "\r\n"),
	} {
		genesis, err := loadGenesisText(t, text)
		require.NoError(t, err, name)
		require.Contains(t, string(genesis.AppState), "9007199254740993", name)
		hash, err := genesishash.Of(genesis)
		require.NoError(t, err)
		require.Equal(t, want, hash, name)
	}
}

func TestGenesesThatSayDifferentThingsAreDifferentChains(t *testing.T) {
	seen := map[string]string{}
	for _, state := range []string{`1`, `"1"`, `1.0`, `[1]`, `[[1]]`, `["a","b"]`, `["ab"]`, `["a\"1:b"]`, `{"a":"b"}`, `true`, `"true"`, `[1,2]`, `[12]`} {
		genesis, _, err := decodeGenesis([]byte(strings.Replace(cometGenesis, "9007199254740993", state, 1)))
		require.NoError(t, err)
		hash, err := genesishash.Of(genesis)
		require.NoError(t, err)
		require.Empty(t, seen[string(hash)], state)
		seen[string(hash)] = state
	}
}

func TestAGenesisKeyThatHasNoEffectIsNamed(t *testing.T) {
	for _, test := range []struct{ text, from, to, warning string }{
		{cometGenesis, "consensus_params", "consensus_param", `"consensus_param" is not a key of this genesis's layout, and has no effect: did you mean consensus_params?`},
		{cometGenesis, "max_gas", "max_gass", "did you mean consensus_params.block.max_gas?"},
		{cometGenesis, `"power"`, `"nam": "a", "power"`, "did you mean validators.name?"},
		{sdkGenesis, `"params"`, `"param"`, "did you mean consensus.params?"},
		{sdkGenesis, `"app_name"`, `"validators": [], "app_name"`, `"validators" is not a key`},
	} {
		_, warnings, err := decodeGenesis([]byte(test.text))
		require.NoError(t, err)
		require.Empty(t, warnings)
		_, warnings, err = decodeGenesis([]byte(strings.Replace(test.text, test.from, test.to, 1)))
		require.NoError(t, err)
		require.Len(t, warnings, 1)
		require.Contains(t, warnings[0], test.warning)
	}
}

func TestAddingAValidatorKeepsTheRestOfTheGenesis(t *testing.T) {
	for _, text := range []string{cometGenesis, sdkGenesis} {
		path := filepath.Join(t.TempDir(), "genesis.json")
		require.NoError(t, textfile.Write(path, []byte(text)))
		want, _, err := Load(path)
		require.NoError(t, err)
		key := secp256k1.GenPrivKey().PubKey()
		require.ErrorContains(t, AddValidator(path, types.GenesisValidator{PubKey: key, Power: -1}), "negative")
		require.NoError(t, AddValidator(path, types.GenesisValidator{PubKey: key, Power: 1}))
		require.NoError(t, AddValidator(path, types.GenesisValidator{PubKey: key, Power: 2, Name: "b"}))

		got, warnings, err := Load(path)
		require.NoError(t, err)
		require.Empty(t, warnings)
		require.Contains(t, string(got.AppState), "9007199254740993")
		want.Validators = append(want.Validators, types.GenesisValidator{Address: key.Address(), PubKey: key, Power: 2, Name: "b"})
		want.ConsensusParams.Validator.PubKeyTypes, want.AppState = []string{"ed25519", "secp256k1"}, got.AppState
		require.Equal(t, want, got)
	}
}

var genesisFaults = []struct{ from, to, cause string }{
	{`"genesis_time": "2026-01-02T03:04:05Z",`, "", "genesis_time is missing"},
	{"03:04:05Z", "03:04:05", "write it like"},
	{`"chain_id": "test"`, `"chain_id": ""`, "chain_id"},
	{`"power": "10"`, `"power": "-1"`, "negative"},
	{`"power": "10"`, `"power": "ten"`, "validators"},
	{`"power": "10"}`, `"power": "10"}, {"pub_key": ` + genesisKey + `, "power": "1"}`, "duplicate"},
	{`"pub_key": ` + genesisKey + `,`, "", "validator 0 has no pub_key"},
	{"jT2HUjN57wuu8inv", "", "validator 0"},
	{`"max_bytes": "1048576"}`, `"max_bytes": "1048576",}`, "line 3"},
}

func TestABadGenesisNamesTheFileAndTheCause(t *testing.T) {
	for _, fault := range genesisFaults {
		_, err := loadGenesisText(t, strings.Replace(cometGenesis, fault.from, fault.to, 1))
		require.ErrorContains(t, err, "genesis.json")
		require.ErrorContains(t, err, fault.cause)
	}
}

func FuzzGenesis(f *testing.F) {
	f.Add([]byte(sdkGenesis))
	for _, fault := range genesisFaults {
		f.Add([]byte(strings.Replace(cometGenesis, fault.from, fault.to, 1)))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if genesis, _, err := decodeGenesis(text); err == nil {
			require.NotPanics(t, func() { genesis.ValidatorHash() })
		}
	})
}
