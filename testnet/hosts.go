package testnet

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet/internal/homes"
	"github.com/oortbft/oort/testnet/internal/portrange"
)

// A Deployment describes a chain for real hosts, with one validator on each.
type Deployment struct {
	// Hosts are IP addresses or DNS names, each with its peer-to-peer port if that is not the usual one.
	Hosts []string
	// Powers are equal if left out, and ChainID random.
	Powers   []int64
	ChainID  string
	App      string
	Settings []string
}

// A host is where the others reach a validator.
type host struct {
	protocol, name string
	port           int
}

var dnsName = regexp.MustCompile(`^([A-Za-z0-9_]([-\w]*[A-Za-z0-9])?\.)*[A-Za-z]([-\w]*[A-Za-z0-9])?\.?$`)

func parseHost(text string) (host, error) {
	h := host{protocol: "dns", name: text, port: UsualBasePort}
	if name, port, err := net.SplitHostPort(text); err == nil {
		h.name = name
		h.port, _ = strconv.Atoi(port)
	}
	ip, err := netip.ParseAddr(h.name)
	switch {
	case h.port < 1 || h.port > 65534, err != nil && !dnsName.MatchString(h.name), ip.IsUnspecified(), ip.Zone() != "":
		return h, fmt.Errorf("%q is not a host that others can reach: give an IP address or DNS name, with :port if you like",
			text)
	case ip.Is4():
		h.protocol = "ip4"
	case ip.Is6():
		h.protocol = "ip6"
	}
	return h, nil
}

func (h host) transports() []string {
	return []string{
		fmt.Sprintf("/%s/%s/tcp/%d", h.protocol, h.name, h.port),
		fmt.Sprintf("/%s/%s/udp/%d/quic-v1", h.protocol, h.name, h.port),
	}
}

// listenOn covers every interface, because the address that others use may be a NAT's. A loopback
// host stays on loopback.
func (h host) listenOn() []string {
	ip, _ := netip.ParseAddr(h.name)
	ip4, ip6 := host{"ip4", "0.0.0.0", h.port}, host{"ip6", "::", h.port}
	switch {
	case ip.IsLoopback():
		return h.transports()
	case h.name == "localhost":
		return host{"ip4", "127.0.0.1", h.port}.transports()
	case ip.Is6():
		return ip6.transports()
	}
	return ip4.transports()
}

// WriteHomes writes a home for each host under dir, and returns their paths.
func (d Deployment) WriteHomes(dir string) (paths []string, err error) {
	hosts, err := d.parseHosts()
	if err != nil {
		return nil, err
	}
	roster := Roster{Powers: d.Powers}
	if d.Powers == nil {
		roster.Powers = EqualPowers(len(hosts))
	} else if len(d.Powers) != len(hosts) {
		return nil, fmt.Errorf("there are %d powers for %d hosts: give one for each", len(d.Powers), len(hosts))
	}
	if err := cmp.Or(validatePowers(roster.Powers), homes.RequireEmpty(dir, SupervisorLog)); err != nil {
		return nil, err
	}
	err = homes.Plan{ChainID: cmp.Or(d.ChainID, newChainID()), Powers: roster.Powers}.Create(dir)
	for index := range hosts {
		paths = append(paths, homes.Path(dir, index))
		if err == nil {
			err = d.configure(dir, index, hosts)
		}
	}
	if err != nil {
		homes.Remove(dir, len(hosts))
		return nil, err
	}
	return paths, nil
}

func (d Deployment) parseHosts() (hosts []host, err error) {
	for _, text := range d.Hosts {
		h, err := parseHost(text)
		if err != nil {
			return nil, err
		}
		if slices.Contains(hosts, h) {
			return nil, fmt.Errorf("%s is named twice: give each validator its own host or port", text)
		}
		hosts = append(hosts, h)
	}
	if len(hosts) == 0 {
		return nil, errors.New("name a host for each validator")
	}
	return hosts, nil
}

func (d Deployment) configure(dir string, index int, hosts []host) error {
	config, err := node.LoadConfig(homes.Path(dir, index))
	if err != nil {
		return err
	}
	own := hosts[index]
	config.ProxyApp = cmp.Or(d.App, DefaultApp)
	config.RPC.ListenAddress = "tcp://" + portrange.Range{Base: own.port}.Address(0, portrange.RPC)
	config.P2P.ListenAddresses, config.P2P.ExternalAddresses = own.listenOn(), own.transports()
	for peer, h := range hosts {
		address, err := homes.PeerAddress(h.transports()[0], homes.Path(dir, peer))
		if err != nil {
			return err
		}
		if peer != index {
			config.P2P.PersistentPeers = append(config.P2P.PersistentPeers, address)
		}
	}
	if err := applySettings(config, d.Settings); err != nil {
		return err
	}
	return config.Save()
}
