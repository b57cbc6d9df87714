package node_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	neturl "net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

// fuzzedNode has a few transactions in its index.
func fuzzedNode(f *testing.F) (address string) {
	n := nodetest.Start(f, nodetest.Config{Powers: alone, Configure: onlyWhenNeeded}).Nodes[0]
	for _, tx := range []string{"a=1", "7=2", "1.5=3", "2020-01-02=4"} {
		n.Commit([]byte(tx))
	}
	// The fuzzer takes an input that runs for ten seconds for a deadlock.
	n.Stop()
	n.Config.RPC.TimeoutBroadcastTxCommit = time.Second
	n.Start()
	return url(n)
}

func requireAnswer(t *testing.T, address, body string) {
	status, answer := fetch(t, address, body)
	require.NotContains(t, answer, "runtime error")
	require.True(t, status != http.StatusOK || answer == "" || json.Valid([]byte(answer)), answer)
}

func FuzzRequest(f *testing.F) {
	for method, params := range map[string]string{
		"block": `{"height":"2"}`, "validators": `["2","1","1"]`, "blockchain": `["1","3"]`, "decision": `["2"]`, "tx": `["AA==",true]`,
		"broadcast_tx_sync": `{"tx":"Yj0x"}`, "abci_query": `["","61","0",true]`, "genesis_chunked": `["0"]`, "unconfirmed_txs": `["1"]`,
		"tx_search": `["tx.height>0",true,"1","2","desc"]`, "block_by_hash": `["AA=="]`,
		"broadcast_evidence": `{"evidence":{"type":"tendermint/DuplicateVoteEvidence","value":{"vote_a":{},"vote_b":{}}}}`,
	} {
		f.Add(fmt.Sprintf(`[{"jsonrpc":"2.0","id":1,"method":%q,"params":%s}]`, method, params))
	}
	address := fuzzedNode(f)
	f.Fuzz(func(t *testing.T, body string) { requireAnswer(t, address, body+" ") })
}

func FuzzSearch(f *testing.F) {
	for _, query := range []string{
		"kv.key='a'", "kv.key CONTAINS 'a' AND tx.height>=2 AND tx.height<5", "kv.key EXISTS", "kv.key>1.2", "tx.hash='00'",
		"kv.key<=DATE 2021-01-01", "kv.key>TIME 2013-05-03T14:45:00Z", "block.height=2", "tx.height=99999999999999999999",
		"tx.height>DATE 2020-01-01 AND kv.key='a'", "kv.key<=DATE 2020-01-01 AND kv.key>1",
	} {
		f.Add(query)
	}
	address := fuzzedNode(f)
	f.Fuzz(func(t *testing.T, query string) {
		for _, route := range []string{"/tx_search", "/block_search"} {
			requireAnswer(t, address+route+"?query="+neturl.QueryEscape(`"`+query+`"`), "")
		}
	})
}
