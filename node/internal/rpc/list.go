package rpc

import (
	"bytes"
	"context"
	"crypto/rand"
	"iter"

	cmtjson "github.com/cometbft/cometbft/libs/json"
)

// A page of blocks or transactions may take gigabytes, and CometBFT's handler builds each answer whole. So a route
// answers with a placeholder for such a list, and the items are loaded, encoded and written one at a time in its place.

// A placeholder stands for a list in a route's result.
type placeholder string

// A lazyList yields the JSON of each item.
type lazyList struct {
	placeholder placeholder
	items       iter.Seq2[[]byte, error]
}

// listOf calls load for each key once the answer is being written. It leaves out an item that is nil.
func listOf[Key, Item any](ctx context.Context, keys []Key, load func(Key) (*Item, error)) placeholder {
	// Nothing else in the answer can be made to look like a random text that is never sent.
	list := lazyList{placeholder: placeholder(rand.Text())}
	list.items = func(yield func([]byte, error) bool) {
		for _, key := range keys {
			item, err := load(key)
			if item == nil && err == nil {
				continue
			}
			var encoded []byte
			if err == nil {
				encoded, err = cmtjson.Marshal(item)
			}
			if !yield(encoded, err) {
				return
			}
		}
	}
	t := ctx.Value(turnKey{}).(*turn)
	t.lists = append(t.lists, list)
	return list.placeholder
}

// sendWithLists writes an answer in pieces. It takes a place in a lane for each item, and none while it writes.
func (t *turn) sendWithLists(ctx context.Context, answer []byte, write func([]byte) error) error {
	lists := t.lists
	t.lists = nil
	for _, list := range lists {
		before, after, found := bytes.Cut(answer, []byte(`"`+list.placeholder+`"`))
		if !found {
			continue
		}
		if err := t.send(ctx, before, write); err != nil {
			return err
		}
		if err := t.sendList(ctx, list, write); err != nil {
			return err
		}
		answer = after
	}
	return t.send(ctx, answer, write)
}

func (t *turn) sendList(ctx context.Context, list lazyList, write func([]byte) error) error {
	var separator []byte
	writeItem := func(item []byte) error {
		if err := write(separator); err != nil {
			return err
		}
		separator = []byte(",")
		return write(item)
	}
	if err := write([]byte("[")); err != nil {
		return err
	}
	if err := t.move(ctx, t.gate.general); err != nil {
		return err
	}
	for item, err := range list.items {
		if err == nil {
			err = t.send(ctx, item, writeItem)
		}
		if err == nil {
			err = t.move(ctx, t.gate.general)
		}
		if err != nil {
			return err
		}
	}
	return t.send(ctx, []byte("]"), write)
}
