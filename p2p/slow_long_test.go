//go:build long

package p2p

import (
	"testing"
	"time"
)

func TestAPathWithFiveSecondsOfDelayIsUsable(t *testing.T) {
	t.Parallel()
	testSlowPath(t, 5*time.Second)
}

func TestAPathWithFiveSecondsOfDelayFromNowOnKeepsItsLink(t *testing.T) {
	t.Parallel()
	a, b := newNode(t), newNode(t)
	p := join(a, b)
	start(a, b)
	converse(a, b, "quickly")
	ups := a.timesUp(b)
	p.delay.Store(int64(5 * time.Second))
	for _, text := range []string{"one", "two", "three", "four"} {
		converse(a, b, text)
		converse(b, a, text)
	}
	if a.timesUp(b) != ups {
		t.Error("the link was replaced")
	}
}
