package node

import "github.com/oortbft/oort/internal/link"

// ShareLinks tells handler of each link, before Run. It lets a local testnet's hostile validators speak
// beside their engine. Other modules cannot implement the handler.
func (n *Node) ShareLinks(handler link.Handler) { n.network.Handle(handler) }
