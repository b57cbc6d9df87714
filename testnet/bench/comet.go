package bench

import (
	"fmt"
	"path/filepath"
	"strings"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/go-viper/mapstructure/v2"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet"
)

// cometConfig changes nothing for Defaults but what a network on one host needs.
func cometConfig(contender string, world bool, settings []string) (*cmtconfig.Config, error) {
	c := cmtconfig.DefaultConfig()
	c.P2P.PexReactor, c.P2P.AddrBookStrict, c.P2P.AllowDuplicateIP = false, false, true
	// Its handshake must outlast the slowest links of any case.
	c.P2P.DialTimeout, c.P2P.HandshakeTimeout = time.Minute, time.Minute
	if contender != Defaults {
		tune(c)
	}
	if contender == Fitted {
		c.Consensus.TimeoutPropose = 300 * time.Millisecond
		if world {
			c.Consensus.TimeoutPropose = 500 * time.Millisecond
		}
		c.Consensus.TimeoutPrevote, c.Consensus.TimeoutPrecommit = 100*time.Millisecond, 100*time.Millisecond
	}
	for _, setting := range settings {
		if err := setComet(c, setting); err != nil {
			return nil, fmt.Errorf("CometBFT's setting %q: %w", setting, err)
		}
	}
	return c, c.ValidateBasic()
}

// tune gives CometBFT its best: no waits that it can do without, no rate limits, no logging, and the room
// that Oort's mempool has.
func tune(c *cmtconfig.Config) {
	c.LogLevel = "error"
	c.Consensus.TimeoutCommit, c.Consensus.SkipTimeoutCommit = 0, true
	c.Consensus.PeerGossipSleepDuration = 5 * time.Millisecond
	c.P2P.FlushThrottleTimeout = time.Millisecond
	c.P2P.MaxPacketMsgPayloadSize = 64 << 10
	c.P2P.SendRate, c.P2P.RecvRate = 0, 0
	oort := node.DefaultConfig("").Mempool
	c.Mempool.Size, c.Mempool.CacheSize = oort.Size, oort.CacheSize
}

func setComet(c *cmtconfig.Config, setting string) error {
	decoder, err := mapstructure.NewDecoder(&mapstructure.DecoderConfig{
		Result: c, WeaklyTypedInput: true, ErrorUnused: true, DecodeHook: mapstructure.StringToTimeDurationHookFunc(),
	})
	if err != nil {
		return err
	}
	key, value, _ := strings.Cut(setting, "=")
	if section, name, nested := strings.Cut(key, "."); nested {
		return decoder.Decode(map[string]map[string]string{section: {name: value}})
	}
	return decoder.Decode(map[string]string{key: value})
}

// configureComet replaces the config.toml of a home, whose keys and genesis are CometBFT's own.
func (t *trial) configureComet(w testnet.Wiring) error {
	c, err := cometConfig(t.contender, t.world, w.Settings)
	if err != nil {
		return err
	}
	c.SetRoot(w.Home)
	c.Moniker, c.ProxyApp = w.Name, w.App
	c.RPC.ListenAddress, c.P2P.ListenAddress = "tcp://"+w.RPC, "tcp://"+w.P2P
	var peers []string
	for _, peer := range w.Peers {
		// Two nodes that dial each other at once may drop both connections, and wait to try again.
		if peer.Home > w.Home {
			continue
		}
		key, err := cmtp2p.LoadNodeKey(filepath.Join(peer.Home, c.NodeKey))
		if err != nil {
			return err
		}
		peers = append(peers, fmt.Sprintf("%s@127.0.0.1:%d", key.ID(), peer.Port))
	}
	c.P2P.PersistentPeers = strings.Join(peers, ",")
	cmtconfig.WriteConfigFile(filepath.Join(w.Home, "config", "config.toml"), c)
	return nil
}
