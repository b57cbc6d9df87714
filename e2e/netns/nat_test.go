//go:build long && linux

package netns

import (
	"fmt"
	"strings"
	"testing"
)

// moveBehindNAT gives the member a private host, and leaves its old one as the router in front. Like a
// home router, that drops what comes unasked, but for the RPC port, which it forwards.
func (m *member) moveBehindNAT() {
	router, l := m.host, m.lab
	m.host = l.newNamespace(fmt.Sprintf("10.78.%s.2", router.ip[strings.LastIndex(router.ip, ".")+1:]))
	gateway := strings.TrimSuffix(m.ip, "2") + "1"
	plug := router.command("sh", "-ec", "ip link add inside type veth peer name eth0 netns /dev/fd/4; "+
		"ip addr add "+gateway+"/24 dev inside; ip link set inside up; echo 1 > /proc/sys/net/ipv4/ip_forward")
	plug.ExtraFiles = append(plug.ExtraFiles, m.namespace)
	l.run(plug)
	l.run(m.command("sh", "-ec", "ip addr add "+m.ip+"/24 dev eth0; ip link set eth0 up; ip link set lo up; ip route add default via "+gateway))
	router.nft("add rule ip faults in iifname eth0 drop; add table ip nat; " +
		"add chain ip nat leaving { type nat hook postrouting priority 100; }; add rule ip nat leaving oifname eth0 masquerade; " +
		"add chain ip nat arriving { type nat hook prerouting priority -100; }; add rule ip nat arriving iifname eth0 tcp dport 26657 dnat to " + m.ip)
	m.config.RPC.ListenAddress = "tcp://" + m.ip + ":26657"
}

func TestValidatorsBehindNATsLinkDirectlyOnlyIfAskedTo(t *testing.T) {
	t.Parallel()
	nodes := newLab(t).newChain(overQUIC, 3, 1)
	a, b, plain, relay := nodes[0], nodes[1], nodes[2], nodes[3]
	for _, m := range nodes[:3] {
		m.moveBehindNAT()
		m.knows(relay)
		m.config.P2P.HolePunching = m != plain
	}
	start(nodes...)
	a.awaitLink(b, false)
	commitOn(nodes...)
	a.awaitLink(plain, true)
	b.awaitLink(plain, true)

	relay.kill()
	eventually(t, "the links through the relay are gone", func() bool { return len(a.links()) == 1 })
	a.awaitLink(b, false)
}
