package node

import (
	"testing"
	"time"
)

// SetAppWait shortens the wait for an application, in a test that is not parallel.
func SetAppWait(t *testing.T, wait time.Duration) {
	old := appWait
	appWait = wait
	t.Cleanup(func() { appWait = old })
}
