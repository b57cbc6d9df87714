package rpc

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/libs/flowrate"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/p2p/conn"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/version"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p"
)

// ClientVersion is what node_info.version says for a release of Oort. CosmJS, tendermint-rs and Hermes
// choose a decoder by it, and the 0.38 one fits, so Oort's own version travels as build metadata.
func ClientVersion(release string) string { return "0.38.0+oort." + release }

func (r *routes) nodeInfo(key crypto.PubKey, info p2p.Info, addresses []string) cmtp2p.DefaultNodeInfo {
	described := cmtp2p.DefaultNodeInfo{
		ProtocolVersion: cmtp2p.ProtocolVersion{P2P: link.WireVersion, Block: version.BlockProtocol},
		Network:         r.Genesis.ChainID,
		Version:         info.Version,
		Moniker:         cmp.Or(info.Moniker, "unnamed"), // CosmJS refuses an empty one
		Channels:        channels(),
		Other:           cmtp2p.DefaultNodeInfoOther{TxIndex: info.TxIndex, RPCAddress: info.RPCAddress},
	}
	if key != nil {
		described.DefaultNodeID = cmtp2p.PubKeyToID(key)
	}
	if len(addresses) > 0 {
		described.ListenAddr = addresses[0]
	}
	return described
}

func (r *routes) netInfo(*rpctypes.Context) (*ctypes.ResultNetInfo, error) {
	peers, listeners := r.Network.Peers(), r.Network.Addresses()
	result := &ctypes.ResultNetInfo{
		Listening: len(listeners) > 0, Listeners: listeners, NPeers: len(peers), Peers: make([]ctypes.Peer, len(peers)),
	}
	var appVersion uint64 // a peer does not say, and runs the same chain
	if meta := r.Blocks.LoadBlockMeta(r.executed()); meta != nil {
		appVersion = meta.Header.Version.App
	}
	for i, peer := range peers {
		addresses := append(peer.Addresses, peer.RemoteAddress) //nolint:gocritic // peer is a copy
		result.Peers[i] = ctypes.Peer{
			NodeInfo:   r.nodeInfo(peer.NodeKey, peer.Info, addresses),
			IsOutbound: peer.Outbound,
			RemoteIP:   remoteIP(peer),
			ConnectionStatus: cmtp2p.ConnectionStatus{
				Duration:    time.Since(peer.Since),
				SendMonitor: transfer(peer.Since, peer.Sent),
				RecvMonitor: transfer(peer.Since, peer.Received),
				Channels:    channelStatuses(peer.Lanes),
			},
		}
		result.Peers[i].NodeInfo.ProtocolVersion.App = appVersion
	}
	return result, nil
}

// channels stand for a link's lanes, numbered from 1.
func channels() (ids []byte) {
	for lane := range link.LaneCount {
		ids = append(ids, byte(lane)+1)
	}
	return ids
}

// channelStatuses count bytes, where CometBFT's queues count messages.
func channelStatuses(lanes []p2p.LaneInfo) (statuses []conn.ChannelStatus) {
	for i, lane := range lanes {
		statuses = append(statuses, conn.ChannelStatus{
			ID: channels()[i], SendQueueCapacity: int(lane.QueueLimit), SendQueueSize: int(lane.Queued),
			RecentlySent: lane.Sent,
		})
	}
	return statuses
}

// remoteIP is always an IP, since clients parse it: for a relayed link the relay's, where that is known.
func remoteIP(peer p2p.PeerInfo) string {
	parts := strings.Split(peer.RemoteAddress, "/")
	if peer.RemoteIP == "" && len(parts) > 2 && (parts[1] == "ip4" || parts[1] == "ip6") {
		return parts[2]
	}
	return cmp.Or(peer.RemoteIP, "0.0.0.0")
}

func transfer(since time.Time, bytes int64) flowrate.Status {
	elapsed := max(time.Since(since), time.Millisecond)
	return flowrate.Status{
		Active: true, Start: since, Duration: elapsed, Bytes: bytes, AvgRate: int64(float64(bytes) / elapsed.Seconds()),
	}
}

const dialling = "Dialling, and redialling until the node stops. See /net_info"

func (r *routes) dialSeeds(_ *rpctypes.Context, seeds []string) (*ctypes.ResultDialSeeds, error) {
	return &ctypes.ResultDialSeeds{Log: dialling}, r.dial(seeds)
}

func (r *routes) dialPeers(_ *rpctypes.Context, peers []string, _, _, private bool) (*ctypes.ResultDialPeers, error) {
	if private {
		return nil, errors.New("a peer cannot be made private while the node runs: set p2p.private_peer_ids")
	}
	return &ctypes.ResultDialPeers{Log: dialling}, r.dial(peers)
}

func (r *routes) dial(addresses []string) error {
	if len(addresses) == 0 {
		return errors.New("no addresses were given")
	}
	return r.Network.AddPeers(addresses)
}
