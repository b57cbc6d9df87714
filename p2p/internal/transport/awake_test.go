package transport

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAStallOfThisProcessIsNoSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var hearing Activity
		hearing.Touch()
		for range 20 {
			time.Sleep(100 * time.Millisecond)
			hearing.Silence()
		}
		require.Equal(t, 2*time.Second, hearing.Silence())

		hearing.Touch()
		time.Sleep(time.Hour)
		require.Equal(t, longestStep, hearing.Silence())
	})
}
