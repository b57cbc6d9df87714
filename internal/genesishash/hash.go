// Package genesishash names a genesis, for the data directory and for peers.
package genesishash

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"
)

// Of names a genesis by what it says, whatever the file's layout, spacing and escapes.
func Of(genesis *types.GenesisDoc) ([]byte, error) {
	encoded, err := cmtjson.Marshal(genesis)
	if err != nil {
		return nil, err
	}
	hash, tokens := sha256.New(), json.NewDecoder(bytes.NewReader(encoded))
	tokens.UseNumber()
	for {
		token, err := tokens.Token()
		if errors.Is(err, io.EOF) {
			return hash.Sum(nil), nil
		} else if err != nil {
			return nil, err
		}
		if text, isText := token.(string); isText {
			fmt.Fprintf(hash, "\"%d:%s", len(text), text)
		} else {
			fmt.Fprintf(hash, "%v,", token)
		}
	}
}

// InFormat1 is the hash that data format 1 recorded. It tells escapes in app_state apart.
func InFormat1(genesis *types.GenesisDoc) ([]byte, error) {
	encoded, err := cmtjson.Marshal(genesis)
	hash := sha256.Sum256(encoded)
	return hash[:], err
}
