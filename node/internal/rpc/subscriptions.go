package rpc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/cometbft/cometbft/libs/pubsub"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

// Clients match on the words of these errors, which are CometBFT's.

const (
	maxQueryBytes = 512
	// maxBacklogBytes bounds the blocks that wait for a subscriber. All subscribers share one copy.
	maxBacklogBytes = 64 << 20
	// pendingBacklog is the least that a subscriber to pending transactions may fall behind by. They may come singly.
	pendingBacklog = 10_000
)

// A subscription falls behind by whole blocks, so a block of any size reaches a client that keeps reading.
type subscription struct {
	query   *query.Query
	topics  [topicCount]bool
	backlog chan *news
	bytes   atomic.Int64
	cancel  context.CancelCauseFunc
}

// subscribers are the subscriptions of each websocket that has any, by query.
type subscribers struct {
	mu      sync.Mutex
	clients map[*socket]map[string]*subscription
}

// tell never waits.
func (s *subscribers) tell(latest *news) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, client := range s.clients {
		for _, sub := range client {
			if !sub.topics[latest.topic] {
				continue
			}
			if len(sub.backlog) < cap(sub.backlog) && sub.bytes.Add(latest.bytes) <= maxBacklogBytes {
				sub.backlog <- latest
			} else {
				sub.cancel(pubsub.ErrOutOfCapacity)
			}
		}
	}
}

// remove cancels those of a client's subscriptions that chosen picks.
func (s *subscribers) remove(client *socket, chosen func(*subscription) bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := pubsub.ErrSubscriptionNotFound
	for text, sub := range s.clients[client] {
		if chosen(sub) {
			sub.cancel(pubsub.ErrUnsubscribed)
			delete(s.clients[client], text)
			err = nil
		}
	}
	if len(s.clients[client]) == 0 {
		delete(s.clients, client)
	}
	return err
}

func socketOf(call *rpctypes.Context) *socket { return call.Context().Value(socketKey{}).(*socket) }

func parseQuery(text string) (*query.Query, error) {
	if len(text) > maxQueryBytes {
		return nil, errors.New("maximum query length exceeded")
	}
	parsed, err := query.New(text)
	if err != nil {
		return nil, fmt.Errorf("failed to parse query: %w", err)
	}
	return parsed, nil
}

func (r *routes) subscribe(call *rpctypes.Context, text string) (*ctypes.ResultSubscribe, error) {
	parsed, err := parseQuery(text)
	if err != nil {
		return nil, err
	}
	all, client := &r.Announcer.subscribers, socketOf(call)
	all.mu.Lock()
	defer all.mu.Unlock()
	switch own := all.clients[client]; {
	case own == nil && len(all.clients) >= r.Config.MaxSubscriptionClients:
		return nil, fmt.Errorf("max_subscription_clients %d reached", r.Config.MaxSubscriptionClients)
	case len(own) >= r.Config.MaxSubscriptionsPerClient:
		return nil, fmt.Errorf("max_subscriptions_per_client %d reached", r.Config.MaxSubscriptionsPerClient)
	case own[parsed.String()] != nil:
		return nil, pubsub.ErrAlreadySubscribed
	case own == nil:
		all.clients[client] = map[string]*subscription{}
	}
	ctx, cancel := context.WithCancelCause(client.ctx)
	topics, backlog := topicsOf(parsed), r.Config.SubscriptionBufferSize+r.Config.WebSocketWriteBufferSize
	if topics[pendingTopic] {
		backlog = max(backlog, pendingBacklog)
	}
	sub := &subscription{query: parsed, topics: topics, cancel: cancel, backlog: make(chan *news, backlog)}
	all.clients[client][parsed.String()] = sub
	id := call.JSONReq.ID
	client.afterAnswer = func() {
		sub.deliver(ctx, client, func(e event) rpctypes.RPCResponse {
			return rpctypes.NewRPCSuccessResponse(id, &ctypes.ResultEvent{Query: text, Data: e.data, Events: e.tags})
		})
		_ = all.remove(client, func(other *subscription) bool { return other == sub }) // it may have been unsubscribed
		if why := context.Cause(ctx); errors.Is(why, pubsub.ErrOutOfCapacity) {
			notice := rpctypes.RPCServerError(id, fmt.Errorf("subscription was canceled (reason: %w)", why))
			if client.sendResponse(&turn{gate: client.gate}, notice) != nil || r.Config.CloseOnSlowClient {
				client.close()
			}
		}
	}
	return &ctypes.ResultSubscribe{}, nil
}

// deliver returns once the subscription or its connection has ended.
func (s *subscription) deliver(ctx context.Context, client *socket, respond func(event) rpctypes.RPCResponse) {
	turn := &turn{gate: client.gate}
	defer turn.leave()
	for {
		select {
		case <-ctx.Done():
			return
		case latest := <-s.backlog:
			if turn.move(ctx, turn.gate.events) != nil {
				return
			}
			for _, e := range latest.events() {
				if ctx.Err() != nil || turn.move(ctx, turn.gate.events) != nil {
					return
				}
				if matches(s.query, e.tags) && client.sendResponse(turn, respond(e)) != nil {
					return
				}
			}
			turn.leave()
			s.bytes.Add(-latest.bytes)
		}
	}
}

func matches(q *query.Query, tags map[string][]string) bool {
	matched, _ := q.Matches(tags) // it has no error to give
	return matched
}

func (r *routes) unsubscribe(call *rpctypes.Context, text string) (*ctypes.ResultUnsubscribe, error) {
	parsed, err := parseQuery(text)
	if err != nil {
		return nil, err
	}
	isNamed := func(sub *subscription) bool { return sub.query.String() == parsed.String() }
	return &ctypes.ResultUnsubscribe{}, r.Announcer.subscribers.remove(socketOf(call), isNamed)
}

func (r *routes) unsubscribeAll(call *rpctypes.Context) (*ctypes.ResultUnsubscribe, error) {
	all := func(*subscription) bool { return true }
	return &ctypes.ResultUnsubscribe{}, r.Announcer.subscribers.remove(socketOf(call), all)
}
