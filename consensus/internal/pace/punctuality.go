package pace

import "github.com/oortbft/oort/protocol/quorum"

// Punctuality remembers who was late the last time, and so is not worth waiting for. The zero value knows of nobody.
type Punctuality struct {
	late map[string]bool // by address
}

// Note takes those of a validator set who were in time.
func (p *Punctuality) Note(addresses []string, inTime quorum.Set) {
	p.late = map[string]bool{}
	for i, address := range addresses {
		if !inTime.Has(i) {
			p.late[address] = true
		}
	}
}

// Late are those of a validator set who were.
func (p *Punctuality) Late(addresses []string) quorum.Set {
	return quorum.Where(len(addresses), func(i int) bool { return p.late[addresses[i]] })
}
