package mempool

import (
	"fmt"
	"testing"
	"time"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/stretchr/testify/require"
)

func TestNewIdentitiesShareOneFundAndAGiverKeepsWhatItEarned(t *testing.T) {
	all, now := newAccounts(cmtlog.NewNopLogger()), time.Now()
	all.now = func() time.Time { return now }
	send := func(peer string, count int, accepted bool) (checked int) {
		for a := all.of(peer); checked < count && !all.throttles(a); checked++ {
			a.pay(1)
			if accepted {
				a.reward(1)
			}
		}
		return checked
	}
	const identities = 100
	require.Equal(t, 1000, send("giver", 1000, true))
	refused := 0
	for i := range identities {
		refused += send(fmt.Sprint(i), 2*fullCredit, false)
	}
	require.LessOrEqual(t, refused, commonShares*fullCredit+identities*trialCredit)
	require.Equal(t, 1000, send("giver", 1000, false))
	require.Equal(t, fullCredit, send("newcomer", fullCredit, true))

	now = now.Add(2 * time.Minute)
	require.Equal(t, fullCredit, send("later", fullCredit, false))
}
