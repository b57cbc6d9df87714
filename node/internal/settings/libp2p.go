package settings

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/BurntSushi/toml"
)

var libp2pKeys = []string{"p2p.libp2p.enabled", "p2p.libp2p.bootstrap_peers"}

// addBootstrapPeers takes over the peers of CometBFT's own libp2p mode, whose IDs are the same here.
// Like CometBFT, it passes over them unless that mode is on.
func (c *Config) addBootstrapPeers(text []byte) error {
	var file struct {
		P2P struct {
			LibP2P struct {
				Enabled bool
				Peers   []struct {
					Host, ID               string
					Private, Unconditional bool
				} `toml:"bootstrap_peers"`
			}
		}
	}
	if err := toml.Unmarshal(text, &file); err != nil || !file.P2P.LibP2P.Enabled {
		return err
	}
	for _, peer := range file.P2P.LibP2P.Peers {
		host, port, err := net.SplitHostPort(peer.Host)
		if err != nil || peer.ID == "" {
			return fmt.Errorf(`p2p.libp2p.bootstrap_peers: write each as { host = "HOST:PORT", id = "ID" }, `+
				`not with host %q and id %q`, peer.Host, peer.ID)
		}
		kind := "dns"
		if ip, err := netip.ParseAddr(host); err == nil && ip.Is4() {
			kind = "ip4"
		} else if err == nil {
			kind = "ip6"
		}
		c.P2P.PersistentPeers = append(c.P2P.PersistentPeers,
			SplitList(fmt.Sprintf("/%s/%s/tcp/%s/p2p/%s", kind, host, port, peer.ID))...)
		if peer.Private {
			c.P2P.PrivatePeerIDs = append(c.P2P.PrivatePeerIDs, SplitList(peer.ID)...)
		}
		if peer.Unconditional {
			c.P2P.UnconditionalPeerIDs = append(c.P2P.UnconditionalPeerIDs, SplitList(peer.ID)...)
		}
	}
	return nil
}
