package conformance

import (
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// The types of this file are those of rounds.qnt, as far as the tests read them.

type state struct {
	Setup struct {
		FirstRound  string
		IsInherited bool
		Inherited   set[message]
		Without     string
	}
	Event      event
	Validators byIndex[struct {
		Node   node
		Signer string
		Said   set[message]
	}]
}

type event struct {
	Group set[number]
	Input struct {
		Tag   string
		Value json.RawMessage
	}
	Calls []bool
}

// payload has the fields of every Input that holds a record.
type payload struct {
	Round   number
	Block   string
	Lock    lock
	Entries set[message]
	Senders set[number]
}

type node struct {
	Round   number
	Lock    lock
	Request struct{ Kind, Block string }
	Pending bool
}

type lock struct {
	Round number
	Block string
}

var noLock = lock{Round: -1}

type message struct {
	Kind          string
	Sender, Round number
	Block         string
	Lock          lock
}

// Quint writes the Informal Trace Format: JSON, with integers, sets and maps wrapped in objects.

type number int

func (n *number) UnmarshalJSON(data []byte) error {
	var wrapped struct {
		Value int `json:"#bigint,string"`
	}
	err := json.Unmarshal(data, &wrapped)
	*n = number(wrapped.Value)
	return err
}

type set[T any] struct {
	Members []T `json:"#set"`
}

type byIndex[T any] map[number]T

func (m *byIndex[T]) UnmarshalJSON(data []byte) error {
	var wrapped struct {
		Pairs [][2]json.RawMessage `json:"#map"`
	}
	if err := json.Unmarshal(data, &wrapped); err != nil {
		return err
	}
	*m = byIndex[T]{}
	for _, pair := range wrapped.Pairs {
		var key number
		var value T
		if err := json.Unmarshal(pair[0], &key); err != nil {
			return fmt.Errorf("a map's key: %w", err)
		}
		if err := json.Unmarshal(pair[1], &value); err != nil {
			return fmt.Errorf("the value at %d: %w", key, err)
		}
		(*m)[key] = value
	}
	return nil
}

func decode[T any](t *testing.T, data []byte) (value T) {
	require.NoError(t, json.Unmarshal(data, &value))
	return value
}

func readTrace(t *testing.T, path string) []state {
	file, err := os.Open(path)
	require.NoError(t, err)
	defer file.Close()
	var in io.Reader = file
	if strings.HasSuffix(path, ".gz") {
		in, err = gzip.NewReader(file)
		require.NoError(t, err)
	}
	var trace struct{ States []state }
	require.NoError(t, json.NewDecoder(in).Decode(&trace))
	require.Greater(t, len(trace.States), 1)
	return trace.States
}
