package settings

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// retiredKeys are CometBFT's settings that mean nothing to Oort. A table stands for all its keys.
var retiredKeys = strings.Fields(`
	version event_bus_buffer_capacity block_sync fast_sync blocksync fastsync
	rpc.grpc_laddr rpc.grpc_max_open_connections
	p2p.addr_book_file p2p.addr_book_strict p2p.persistent_peers_max_dial_period p2p.flush_throttle_timeout
	p2p.max_packet_msg_payload_size p2p.send_rate p2p.recv_rate p2p.allow_duplicate_ip
	p2p.handshake_timeout p2p.dial_timeout p2p.upnp p2p.libp2p.scaler p2p.libp2p.limits
	mempool.version mempool.recheck_timeout mempool.wal_dir mempool.max_batch_bytes
	mempool.experimental_max_gossip_connections_to_persistent_peers
	mempool.experimental_max_gossip_connections_to_non_persistent_peers
	consensus.wal_file consensus.timeout_propose consensus.timeout_propose_delta consensus.timeout_prevote
	consensus.timeout_prevote_delta consensus.timeout_precommit consensus.timeout_precommit_delta
	consensus.peer_gossip_sleep_duration consensus.peer_query_maj23_sleep_duration
	consensus.block_time_tolerance
`)

func isRetired(key string) bool { return slices.Contains(retiredKeys, key) }

const grpcKey = "rpc.grpc_laddr"

// refuseUnserved refuses the one retired key that is not harmless to ignore: clients would find nothing there.
func refuseUnserved(key, value string) error {
	if key == grpcKey && strings.TrimSpace(value) != "" {
		return fmt.Errorf("%s is set, and Oort does not serve CometBFT's gRPC broadcast API: empty it, "+
			"and have its clients use broadcast_tx_commit", key)
	}
	return nil
}

const mostTypos = 3

// describeUnknown names a key that is no setting, and the one that may have been meant.
func (c *Config) describeUnknown(key string) string {
	name := key[strings.LastIndex(key, ".")+1:]
	nearest, least := "", mostTypos+1
	for _, s := range c.settings() {
		typos := levenshtein.ComputeDistance(strings.ToLower(key), s.key())
		if s.name == name {
			typos = min(typos, mostTypos) // the right name in the wrong section
		}
		if typos < least {
			nearest, least = s.key(), typos
		}
	}
	if nearest == "" {
		return fmt.Sprintf("%q is not a setting", key)
	}
	return fmt.Sprintf("%q is not a setting: did you mean %s?", key, nearest)
}

// Notes tells what LoadConfig passed over: CometBFT's keys that do not apply, and a warning for each
// key that neither engine knows. New logs both.
func (c *Config) Notes() (retired, warnings []string) {
	for _, key := range c.Unused.unknown {
		warnings = append(warnings, c.File()+": "+c.describeUnknown(key))
	}
	return slices.Clone(c.Unused.retired), warnings
}
