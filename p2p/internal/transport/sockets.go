package transport

// Sockets is how many descriptors the host may hold. Half are for anyone who calls, a quarter for calls
// from the IPs of validators and configured peers, and the rest only for this node's own dials.
type Sockets int

func (s Sockets) callers() int { return int(s) / 2 }
func (s Sockets) allowed() int { return int(s) / 4 }

// common is for callers and dials together.
func (s Sockets) common() int { return int(s) - s.allowed() }

// Strangers is the most links with them that leave half of each part to validators.
func (s Sockets) Strangers() (inbound, outbound int) {
	return s.callers() / 2, (s.common() - s.callers()) / 2
}
