package abciproxy

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	rememberedBlocks = 4096
	maxDisputes      = 1000
	maxMessage       = 256 << 20
	// The fields of ProcessProposal in ABCI's Request and Response.
	requestField, responseField = 17, 18
)

// Answers compares what applications say to ProcessProposal over ABCI's socket protocol.
type Answers struct {
	mu       sync.Mutex
	first    *simplelru.LRU[string, *answer] // by block hash
	count    int
	disputes []string
}

type answer struct {
	name               string
	accepted, disputed bool
}

// NewAnswers has heard none.
func NewAnswers() *Answers {
	first, _ := simplelru.NewLRU[string, *answer](rememberedBlocks, nil) // fails only for a size below one
	return &Answers{first: first}
}

// Watch returns writers for the two directions of one connection to the application so named.
func (a *Answers) Watch(name string) (requests, responses io.Writer) {
	// A node asks about one block at a time.
	var asked atomic.Pointer[abci.RequestProcessProposal]
	requests = &splitter{field: requestField, found: func(message []byte) {
		var request abci.Request
		if request.Unmarshal(message) == nil {
			asked.Store(request.GetProcessProposal())
		}
	}}
	responses = &splitter{field: responseField, found: func(message []byte) {
		var response abci.Response
		if block := asked.Swap(nil); block != nil && response.Unmarshal(message) == nil {
			a.record(name, block, response.GetProcessProposal().GetStatus() == abci.ResponseProcessProposal_ACCEPT)
		}
	}}
	return requests, responses
}

func (a *Answers) record(name string, block *abci.RequestProcessProposal, accepted bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.count++
	first, known := a.first.Get(string(block.Hash))
	if !known {
		a.first.Add(string(block.Hash), &answer{name: name, accepted: accepted})
	} else if first.accepted != accepted && !first.disputed && len(a.disputes) < maxDisputes {
		first.disputed = true
		verb := map[bool]string{true: "accepted", false: "rejected"}
		a.disputes = append(a.disputes,
			fmt.Sprintf("at height %d the application of %s %s block %.8X, and then that of %s %s it",
				block.Height, first.name, verb[first.accepted], block.Hash, name, verb[accepted]))
	}
}

// Heard counts the answers so far, and describes each block that got both kinds.
func (a *Answers) Heard() (count int, disputes []string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.count, slices.Clone(a.disputes)
}

// A splitter cuts a stream into length-prefixed messages, and passes on those that start with one
// field. It ignores the rest of a stream that is not of that form.
type splitter struct {
	field   uint64
	found   func(message []byte)
	pending []byte
	lost    bool
}

func (s *splitter) Write(data []byte) (int, error) {
	if !s.lost {
		s.pending = append(s.pending, data...)
	}
	for {
		length, prefix := binary.Uvarint(s.pending)
		if prefix < 0 || length > maxMessage {
			s.lost, s.pending = true, nil
		}
		if prefix <= 0 || len(s.pending)-prefix < int(min(length, maxMessage)) {
			return len(data), nil
		}
		message := s.pending[prefix:][:length]
		if tag, _ := binary.Uvarint(message); tag>>3 == s.field {
			s.found(message)
		}
		s.pending = s.pending[prefix+len(message):]
	}
}
