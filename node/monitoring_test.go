package node_test

import (
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

func TestEveryMetricOfTheDashboardTheAlertsAndTheManualIsExported(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: []int64{7, 1, 1}, Configure: func(n *nodetest.Node) {
		n.Config.Instrumentation.Prometheus, n.Config.Instrumentation.PrometheusListenAddr = true, freeAddress(t)
	}})
	n := network.Nodes[0]
	network.Nodes[2].Stop()
	n.WaitForHeight(n.Commit([]byte("a=1")).Height + 3)
	var exported string
	sentToPeer := regexp.MustCompile(`\ncometbft_p2p_peer_send_bytes_total\{.*peer_id="` + network.Nodes[1].PeerID + `"\} [1-9]`)
	network.WaitFor("the metrics of a peer", func() bool {
		_, exported = fetch(t, "http://"+n.Config.Instrumentation.PrometheusListenAddr+"/metrics", "")
		return sentToPeer.MatchString(exported) && strings.Contains(exported, "\ncometbft_consensus_peer_height{")
	})

	require.True(t, json.Valid(must(os.ReadFile("../docs/monitoring/dashboard.json"))))
	inQuery, inManual := regexp.MustCompile(`cometbft_(\w+)`), regexp.MustCompile("`((?:consensus|p2p|abci|\\w+sync|txindex)_\\w+)`")
	for file, names := range map[string]*regexp.Regexp{"monitoring/dashboard.json": inQuery, "monitoring/alerts.yml": inQuery, "monitoring.md": inManual} {
		matches := names.FindAllStringSubmatch(string(must(os.ReadFile("../docs/"+file))), -1)
		require.NotEmpty(t, matches, file)
		for _, match := range matches {
			name := "cometbft_" + match[1]
			found := strings.Contains(exported, "\n"+name+"{") || (names == inManual && strings.Contains(exported, "# TYPE "+name+" "))
			// Nobody misbehaves here.
			require.True(t, found || (names == inManual && match[1] == "consensus_misbehaviour_total"), "%s names %s", file, name)
		}
	}
	require.Regexp(t, `\ncometbft_consensus_chain_size_bytes\{.*\} [1-9]`, exported)
}
