package rpc

import (
	"fmt"
	"slices"
	"strconv"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node/internal/feed"
)

// An event is what a subscriber gets, and the tags that its query is matched against.
type event struct {
	data types.TMEventData
	tags map[string][]string
}

// news is the events of one block, one vote, or some transactions that have become pending. The first subscriber
// to need them makes them.
type news struct {
	events func() []event
	bytes  int64
	topic  topic
}

// A topic is a kind of news. A subscription is told only of those that its query may match.
type topic uint8

const (
	blockTopic topic = iota
	voteTopic
	pendingTopic
	topicCount
)

// topicsOf gives pending transactions only to a query that names them: CometBFT's clients cannot decode the event.
func topicsOf(q *query.Query) [topicCount]bool {
	wantsPending := slices.ContainsFunc(q.Syntax(), func(c syntax.Condition) bool {
		return c.Tag == types.EventTypeKey && c.Op == syntax.TEq && c.Arg.Value() == eventPendingTx
	})
	return [...]bool{blockTopic: !wantsPending, voteTopic: matches(q, voteTags), pendingTopic: wantsPending}
}

// The event's name and form are those of CometBFT v1.
const eventPendingTx = "PendingTx"

type pendingTx struct {
	Tx []byte `json:"tx"`
}

func init() { cmtjson.RegisterType(pendingTx{}, "tendermint/event/"+eventPendingTx) }

func pendingNews(txs types.Txs) *news {
	latest := &news{topic: pendingTopic}
	for _, tx := range txs {
		latest.bytes += int64(len(tx))
	}
	// One batch must not be more than a prompt subscriber may fall behind by.
	latest.bytes = min(latest.bytes, maxBacklogBytes/2)
	latest.events = sync.OnceValue(func() (events []event) {
		for _, tx := range txs {
			tags := tagsOf(eventPendingTx, nil)
			tags[types.TxHashKey] = []string{fmt.Sprintf("%X", tx.Hash())}
			events = append(events, event{pendingTx{tx}, tags})
		}
		return events
	})
	return latest
}

var voteTags = tagsOf(types.EventVote, nil)

func voteNews(vote *types.Vote) *news {
	events := func() []event { return []event{{types.EventDataVote{Vote: vote}, voteTags}} }
	return &news{topic: voteTopic, bytes: int64(len(vote.Extension)), events: events}
}

func blockNews(block feed.Block) *news {
	return &news{bytes: feed.Weight(block), events: sync.OnceValue(func() []event { return eventsOf(block) })}
}

// eventsOf returns the events that CometBFT's executor would publish, in its order.
func eventsOf(executed feed.Block) []event {
	block, results := withLists(executed.Block), executed.ResultFinalizeBlock
	executed.Block = block
	if len(block.Txs) == 0 {
		executed.ResultFinalizeBlock.TxResults = nil // CometBFT leaves this list out
	}
	events := []event{
		{executed, tagsOf(types.EventNewBlock, results.Events)},
		{types.EventDataNewBlockHeader{Header: block.Header}, tagsOf(types.EventNewBlockHeader, nil)},
		{
			types.EventDataNewBlockEvents{Height: block.Height, Events: results.Events, NumTxs: int64(len(block.Txs))},
			tagsOf(types.EventNewBlockEvents, results.Events),
		},
	}
	for _, evidence := range block.Evidence.Evidence {
		events = append(events, event{types.EventDataNewEvidence{Evidence: evidence, Height: block.Height},
			tagsOf(types.EventNewEvidence, nil)})
	}
	for i, tx := range block.Txs {
		tags := tagsOf(types.EventTx, results.TxResults[i].Events)
		tags[types.TxHashKey] = append(tags[types.TxHashKey], fmt.Sprintf("%X", tx.Hash()))
		tags[types.TxHeightKey] = append(tags[types.TxHeightKey], strconv.FormatInt(block.Height, 10))
		events = append(events, event{types.EventDataTx{TxResult: txResult(executed, i)}, tags})
	}
	// The executor has accepted the updates.
	if updates, _ := types.PB2TM.ValidatorUpdates(results.ValidatorUpdates); len(updates) > 0 {
		events = append(events, event{types.EventDataValidatorSetUpdates{ValidatorUpdates: updates},
			tagsOf(types.EventValidatorSetUpdates, nil)})
	}
	return events
}

func tagsOf(kind string, events []abci.Event) map[string][]string {
	tags := map[string][]string{}
	for _, e := range events {
		for _, attribute := range e.Attributes {
			if e.Type != "" && attribute.Key != "" {
				name := e.Type + "." + attribute.Key
				tags[name] = append(tags[name], attribute.Value)
			}
		}
	}
	tags[types.EventTypeKey] = append(tags[types.EventTypeKey], kind)
	return tags
}

// withLists gives a block the shape of one that was decoded, as all of CometBFT's are: empty lists, not null.
func withLists(block *types.Block) *types.Block {
	last := block.LastCommit
	return &types.Block{
		Header:   block.Header,
		Data:     types.Data{Txs: orEmpty(block.Txs)},
		Evidence: types.EvidenceData{Evidence: orEmpty(block.Evidence.Evidence)},
		LastCommit: &types.Commit{
			Height: last.Height, Round: last.Round, BlockID: last.BlockID, Signatures: orEmpty(last.Signatures),
		},
	}
}

func orEmpty[List ~[]Item, Item any](list List) List {
	if list == nil {
		return List{}
	}
	return list
}
