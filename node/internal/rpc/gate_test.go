package rpc

import (
	"bytes"
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/libs/pubsub"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/rpc/core"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/stretchr/testify/require"
)

const crowd = 200

// A crowded server counts the requests that reach a point, and holds them there until the test ends.
type crowded struct {
	gated
	t       *testing.T
	reached atomic.Int32
}

func newCrowded(t *testing.T) *crowded {
	return &crowded{t: t, gated: gated{gate: newGate(), config: cmtconfig.DefaultRPCConfig()}}
}

func (c *crowded) hold() {
	c.reached.Add(1)
	<-c.t.Context().Done()
}

// send returns how many of the requests are held.
func (c *crowded) send(w func() http.ResponseWriter, path string, body []byte) int {
	before := c.reached.Load()
	for range crowd {
		go c.ServeHTTP(w(), httptest.NewRequestWithContext(c.t.Context(), http.MethodPost, path, bytes.NewReader(body)))
	}
	synctest.Wait()
	return int(c.reached.Load() - before)
}

func reader() http.ResponseWriter { return httptest.NewRecorder() }

type heldApp struct {
	proxy.AppConnQuery
	hold func()
}

func (h heldApp) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	h.hold()
	return &abci.ResponseQuery{}, nil
}

func TestFewRequestsRunAtOnceAndOneKindDoesNotHoldUpAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCrowded(t)
		r := &routes{comet: &core.Environment{ProxyAppQuery: heldApp{hold: c.hold}}}
		c.next = http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
			if request.URL.Path == "/abci_query" {
				_, _ = r.abciQuery(&rpctypes.Context{HTTPReq: request}, "", nil, 0, false)
			} else {
				c.hold()
			}
		})
		require.Equal(t, appCalls, c.send(reader, "/abci_query", nil))
		require.Equal(t, cap(c.gate.general), c.send(reader, "/block", nil))
		require.Equal(t, 1, c.send(reader, "/health", nil))
	})
}

type nonReader struct {
	http.ResponseWriter
	hold func()
}

func (n nonReader) Write([]byte) (int, error) {
	n.hold()
	return 0, http.ErrHandlerTimeout
}

func TestClientsThatDoNotReadHoldNoPlaceAndBoundedMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCrowded(t)
		large, made := make([]byte, responseRoom/8), atomic.Int32{}
		c.next = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/small" {
				_, _ = w.Write(large[:smallBytes])
			} else {
				made.Add(1)
				_, _ = w.Write(large)
			}
		})
		stuck := func() http.ResponseWriter { return nonReader{reader(), c.hold} }
		require.Equal(t, crowd, c.send(stuck, "/small", nil))
		require.Equal(t, 8, c.send(stuck, "/large", nil))
		require.EqualValues(t, 8+cap(c.gate.general), made.Load())
	})
}

func TestLargeRequestsShareTheirRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCrowded(t)
		c.shortcut = func(call *rpctypes.Context, _ []byte) []byte {
			defer stepAside(call.Context())()
			c.hold()
			return []byte("{}")
		}
		require.Equal(t, crowd, c.send(reader, "/", []byte(strings.Repeat(" ", smallBytes))))
		require.Equal(t, 128, c.send(reader, "/", make([]byte, requestRoom/128)))
	})
}

func TestOnlyASubscriberThatFallsBehindIsCut(t *testing.T) {
	for name, test := range map[string]struct {
		bytes int64
		fit   int
	}{"many blocks": {1, 10}, "large blocks": {maxBacklogBytes / 4, 4}} {
		newSubscription := func() (*subscription, context.Context) {
			ctx, cancel := context.WithCancelCause(t.Context())
			blocks := [topicCount]bool{blockTopic: true}
			return &subscription{topics: blocks, backlog: make(chan *news, 10), cancel: cancel}, ctx
		}
		slow, slowLife := newSubscription()
		prompt, promptLife := newSubscription()
		all := subscribers{clients: map[*socket]map[string]*subscription{{}: {"slow": slow, "prompt": prompt}}}
		for range test.fit + 1 {
			require.NoError(t, slowLife.Err(), name)
			all.tell(&news{topic: voteTopic})
			all.tell(&news{bytes: test.bytes})
			prompt.bytes.Add(-(<-prompt.backlog).bytes)
		}
		require.ErrorIs(t, context.Cause(slowLife), pubsub.ErrOutOfCapacity, name)
		require.NoError(t, promptLife.Err(), name)
	}
}
