package limits

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
)

type namedPeer struct {
	link.Peer
	id, key string
}

func (p namedPeer) ID() string        { return p.id }
func (p namedPeer) Validator() []byte { return []byte(p.key) }

var (
	epoch     = time.Unix(1e9, 0)
	validator = namedPeer{id: "node", key: "seated"}
)

func newAccounts() *Accounts {
	accounts := &Accounts{}
	accounts.SetValidators(map[string]bool{validator.key: true})
	return accounts
}

func TestADebtOutlastsItsLink(t *testing.T) {
	for _, test := range []struct{ first, second namedPeer }{
		{namedPeer{id: "stranger"}, namedPeer{id: "stranger"}},
		{validator, namedPeer{id: "another node key", key: validator.key}},
	} {
		accounts := newAccounts()
		old := accounts.Open(test.first)
		old.Raise(100 << 20)
		old.Waste(5*wasteRate-frameCost, epoch)
		old.Close()
		again := accounts.Open(test.second)
		require.Equal(t, time.Second, again.Rest(epoch))
		require.Equal(t, StrangerFrame, again.Frame(link.Bulk))
		require.Zero(t, accounts.Open(namedPeer{id: "other"}).Rest(epoch))
	}
}

func TestStrangersCannotPushAValidatorsDebtOut(t *testing.T) {
	accounts := newAccounts()
	debtor := accounts.Open(validator)
	debtor.Waste(5*wasteRate, epoch)
	debtor.Close()
	for i := range 3 * maxAbsent {
		accounts.Open(namedPeer{id: fmt.Sprint(i)}).Close()
		require.LessOrEqual(t, len(accounts.absent)+len(accounts.linked), maxAbsent+1)
	}
	require.Positive(t, accounts.Open(validator).Rest(epoch))
}

func TestStrangersShareOneBoundThatSparesTheHonest(t *testing.T) {
	const crowd, frame, seconds = 40, 64 << 10, 60
	for name, renames := range map[string]bool{"the same identities": false, "a new identity whenever one must rest": true} {
		t.Run(name, func(t *testing.T) {
			accounts, identities, wasted := newAccounts(), 0, 0
			stranger := func() *Allowance {
				identities++
				return accounts.Open(namedPeer{id: fmt.Sprint(identities), key: fmt.Sprint("unseated ", identities)})
			}
			honest, flooders := stranger(), make([]*Allowance, crowd)
			for i := range flooders {
				flooders[i] = stranger()
			}
			for now := epoch; now.Sub(epoch) < seconds*time.Second; now = now.Add(20 * time.Millisecond) {
				for i, flooder := range flooders {
					if flooder.Rest(now) == 0 {
						flooder.Waste(frame, now)
						wasted += frame
					} else if renames {
						flooder.Close()
						flooders[i] = stranger()
					}
				}
				honest.Waste(200, now)
				require.Zero(t, honest.Rest(now))
				arriving := accounts.Open(validator)
				require.Zero(t, arriving.Rest(now))
				arriving.Close()
			}
			require.Less(t, wasted, strangerShares*wasteRate*(seconds+int(wasteBurst.Seconds())+1))
		})
	}
}
