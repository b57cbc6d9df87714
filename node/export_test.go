package node

import (
	"testing"
	"time"

	"github.com/oortbft/oort/node/internal/application"
)

// SetAppWait shortens the wait for an application, in a test that is not parallel.
func SetAppWait(t *testing.T, wait time.Duration) {
	old := application.Wait
	application.Wait = wait
	t.Cleanup(func() { application.Wait = old })
}
