package node_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	neturl "net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

// acceptedDifferences are all the ways in which Oort's answers may differ from CometBFT's. docs/rpc.md gives the reasons.
var acceptedDifferences = regexp.MustCompile(strings.Join([]string{
	`^GET /status: \.result\.(peer_id): only Oort`,
	`^GET /(status|net_info): .*node_info\.(version|channels|protocol_version\.p2p): values`,
	`^GET /net_info: .*\.Channels(: lengths|\[\d\]\.\w+: values)`,
	`^GET /(dump_)?consensus_state: .*(: only Oort|\.(height_vote_set|votes): lengths|\.height/round/step: values|\.step: types)`,
	`^GET /dump_consensus_state: .*\.peer_state\.(round_state|stats)\.\w+: (values|types)`,
	`^GET /dump_consensus_state: .*\.last_commit\.votes\[\d\]: values`,
	`^socket .*"block","params":\{"height":"x"\}.*\.error\.(code|message): values`,
}, "|"))

// particular matches the fields whose values belong to one run of a chain: its times, keys and addresses.
var particular = regexp.MustCompile(`(\.(\w*time|timestamp|signature|\w*address|value|id|moniker|listen_addr|is_outbound|block_size|` +
	`\w+_block_hash|last_commit_hash|\w*validators_hash)|block_id\.(parts\.)?hash|listeners\[0\]|connection_status\.(Duration|\w+Monitor\.\w+))$`)

// differences compares two JSON texts. Where a value is particular, it compares only the type.
func differences(path string, comet, oort json.RawMessage) (found []string) {
	var cometFields, oortFields map[string]json.RawMessage
	var cometItems, oortItems []json.RawMessage
	switch {
	case kind(comet) != kind(oort):
		return []string{fmt.Sprintf("%s: types of %s and %s", path, comet, oort)}
	case json.Unmarshal(comet, &cometFields) == nil && json.Unmarshal(oort, &oortFields) == nil:
		for _, name := range slices.Sorted(maps.Keys(cometFields)) {
			if oortFields[name] == nil {
				found = append(found, path+"."+name+": only CometBFT has it")
			} else {
				found = append(found, differences(path+"."+name, cometFields[name], oortFields[name])...)
			}
			delete(oortFields, name)
		}
		for name := range oortFields {
			found = append(found, path+"."+name+": only Oort has it")
		}
	case json.Unmarshal(comet, &cometItems) == nil && json.Unmarshal(oort, &oortItems) == nil:
		if len(cometItems) != len(oortItems) {
			found = append(found, fmt.Sprintf("%s: lengths %d and %d", path, len(cometItems), len(oortItems)))
		}
		for i := range min(len(cometItems), len(oortItems)) {
			found = append(found, differences(fmt.Sprintf("%s[%d]", path, i), cometItems[i], oortItems[i])...)
		}
	case string(comet) != string(oort) && !isParticular(path):
		return []string{fmt.Sprintf("%s: values %s and %s", path, comet, oort)}
	}
	return found
}

// kind is the same for two JSON values of one type.
func kind(text json.RawMessage) byte {
	switch first := text[0]; first {
	case '{', '[', '"', 'n':
		return first
	case 't', 'f':
		return 't'
	default:
		return '0'
	}
}

func isParticular(path string) bool {
	// These are the application's and the request's, and not a key or a node's.
	common := strings.HasSuffix(path, "response.value") || strings.Contains(path, "attributes") || strings.HasSuffix(path, ": .id")
	return !common && particular.MatchString(path) || strings.HasSuffix(path, "genesis_chunked?chunk=0: .result.data")
}

// An engine is the RPC of a chain of one validator, with one full node as its peer.
type engine struct {
	url    string
	socket *socket
}

func bothEngines(t *testing.T) (network *nodetest.Network, comet, oort engine) {
	config := nodetest.Config{
		Powers: []int64{10, 0}, Configure: onlyWhenNeeded,
		NewApp: func(*nodetest.Node) abci.Application { return kvstore.NewInMemoryApplication() },
	}
	network = nodetest.Start(t, config)
	oort.url = url(network.Nodes[0])
	var peers []string
	for _, n := range nodetest.New(t, config).Nodes {
		address := freeAddress(t)
		running, peer := startCometBFT(t, n, kvstore.NewInMemoryApplication(), peers, func(config *cmtconfig.Config) {
			config.RPC.ListenAddress, config.RPC.TimeoutBroadcastTxCommit = "tcp://"+address, n.Config.RPC.TimeoutBroadcastTxCommit
		})
		t.Cleanup(func() { require.NoError(t, running.Stop()) })
		if peers = append(peers, peer); n.Index == 0 {
			comet.url = "http://" + address
		}
	}
	comet.socket, oort.socket = openSocket(t, comet.url), openSocket(t, oort.url)
	return network, comet, oort
}

func TestAnswersAreCometBFTs(t *testing.T) {
	t.Parallel()
	network, comet, oort := bothEngines(t)
	compared := 0
	compare := func(what string, ask func(engine) string) {
		t.Helper()
		compared++
		for _, difference := range differences(what+": ", []byte(ask(comet)), []byte(ask(oort))) {
			if !acceptedDifferences.MatchString(difference) {
				t.Error(difference)
			}
		}
	}
	overHTTP := func(path, body string) func(engine) string {
		return func(e engine) string {
			status, answer := fetch(t, e.url+path, body)
			if status == http.StatusNotFound {
				return "404"
			}
			return strings.Replace(strings.TrimSpace(answer), "{", fmt.Sprintf(`{"http":%d,`, status), 1)
		}
	}
	get := func(paths ...string) {
		t.Helper()
		for _, path := range paths {
			compare("GET /"+path, overHTTP("/"+path, ""))
		}
	}
	overSocket := func(requests ...string) {
		t.Helper()
		for _, request := range requests {
			compare("socket "+request, func(e engine) string { return e.socket.call(request) })
		}
	}
	restAt := func(height int) {
		for _, e := range []engine{comet, oort} {
			for path, sign := range map[string]string{
				"/net_info": `"n_peers":"1"`, "/abci_info": fmt.Sprintf(`"last_block_height":"%d"`, height),
				fmt.Sprintf(`/block_search?query="block.height=%d"`, height): `"total_count":"1"`,
			} {
				network.WaitFor(e.url+path, func() bool {
					_, answer := fetch(t, e.url+path, "")
					return strings.Contains(answer, sign)
				})
			}
		}
	}
	call := func(method, params string) string {
		return fmt.Sprintf(`{"jsonrpc":"2.0","id":"%s","method":"%[1]s","params":%s}`, method, params)
	}

	restAt(1)
	queries := []string{"tm.event='NewBlock'", "tm.event='NewBlockHeader'", "tm.event='NewBlockEvents'", "tm.event='Tx' AND app.key='a'", "tm.event='ValidatorSetUpdates'"}
	listeners := map[engine][]*socket{}
	for _, query := range queries {
		compare("subscribing to "+query, func(e engine) string {
			listeners[e] = append(listeners[e], openSocket(t, e.url))
			return listeners[e][len(listeners[e])-1].call(call("subscribe", fmt.Sprintf(`{"query":%q}`, query)))
		})
	}
	get(`broadcast_tx_commit?tx="a=1"`)
	restAt(3)
	joiner := base64.StdEncoding.EncodeToString(ed25519.GenPrivKey().PubKey().Bytes())
	get(`broadcast_tx_sync?tx=` + neturl.QueryEscape(`"val=ed25519!`+joiner+`!1"`))
	restAt(5)
	for i, events := range []int{4, 4, 4, 1, 1} {
		for range events {
			compare("event of "+queries[i], func(e engine) string { return listeners[e][i].next() })
		}
	}

	hash := fmt.Sprintf("0x%X", types.Tx("a:1").Hash())
	get("health", "status", "net_info", "genesis", "genesis_chunked?chunk=0", "genesis_chunked?chunk=1", "abci_info", "nothing", "subscribe",
		"consensus_state", "dump_consensus_state", "unconfirmed_txs", "unconfirmed_txs?limit=0", "num_unconfirmed_txs",
		"blockchain", "blockchain?minHeight=2&maxHeight=3", "blockchain?minHeight=9", "block_by_hash?hash=0x00", "header_by_hash?hash=0x00",
		`abci_query?data="a"`, `abci_query?data="none"&prove=true`, `check_tx?tx="b=1"`, `check_tx?tx="bad"`,
		`broadcast_tx_sync?tx="bad"`, `broadcast_tx_commit?tx="worse"`, "broadcast_evidence", "validators?page=2", "validators?per_page=1",
		"tx?hash="+hash, fmt.Sprintf("tx?prove=true&hash=0x%X", types.Tx("a=1").Hash()), "tx?hash=0x00", "tx")
	for _, route := range []string{"block", "header", "commit", "block_results", "validators", "consensus_params"} {
		get(route)
		for _, height := range []string{"0", "1", "2", "4", "5", "6", "7", "-1", "x"} {
			get(route + "?height=" + height)
			compare("POST "+route+" "+height, overHTTP("", call(route, `{"height":"`+height+`"}`)))
		}
	}
	for _, query := range []string{"tx.height>0", "tx.height=2", "app.key='a'", "app.key='none'", "tx.hash='" + hash[2:] + "'", "block.height>=2", "bad query"} {
		for _, options := range []string{"", `&prove=true&order_by="desc"`, "&per_page=1&page=2", `&order_by="up"`} {
			get(`tx_search?query="`+neturl.QueryEscape(query)+`"`+options, `block_search?query="`+neturl.QueryEscape(query)+`"`+options)
		}
	}
	for _, body := range []string{"{", call("nothing", "{}"), call("block", "[1,2]"), "[" + call("health", "{}") + "," + call("header", `["2"]`) + "]"} {
		compare("POST "+body, overHTTP("", body))
	}
	overSocket(call("header", `{"height":"2"}`), call("block", `{"height":"9"}`), call("block", `{"height":"x"}`), call("nothing", "{}"),
		call("unsubscribe", `["a.b=1"]`), call("unsubscribe_all", "{}"), call("subscribe", `["bad query"]`), call("subscribe", `["a.b='`+strings.Repeat("x", 600)+`'"]`))
	for _, n := range []int{0, 0, 1, 2, 3, 4, 5} {
		overSocket(call("subscribe", fmt.Sprintf(`["a.b=%d"]`, n)))
	}
	overSocket(call("unsubscribe", `["a.b = 1"]`), call("subscribe", `["a.b=5"]`), call("unsubscribe_all", "{}"), call("unsubscribe", `["a.b=2"]`))
	t.Log(compared, "answers compared")
}
