package bench

import (
	"fmt"
	"os"
	"strings"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet"
)

// configureBaseline writes only what the trial sets, so that another release keeps its own defaults.
func configureBaseline(w testnet.Wiring) error {
	var peers []string
	for _, peer := range w.Peers {
		id, err := node.PeerID(node.DefaultConfig(peer.Home))
		if err != nil {
			return err
		}
		peers = append(peers, fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", peer.Port, id))
	}
	settings := []string{
		"moniker=" + w.Name, "proxy_app=" + w.App, "rpc.laddr=tcp://" + w.RPC,
		"p2p.laddr=tcp://" + w.P2P, "p2p.pex=false", "p2p.persistent_peers=" + strings.Join(peers, ","),
	}
	var text strings.Builder
	for _, setting := range append(settings, w.Settings...) {
		key, value, _ := strings.Cut(setting, "=")
		fmt.Fprintf(&text, "%s = %q\n", key, value)
	}
	return os.WriteFile(node.DefaultConfig(w.Home).File(), []byte(text.String()), 0o600)
}
