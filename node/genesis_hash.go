package node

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

// genesisHash names a genesis by what it says, whatever the file's layout, spacing and escapes.
func genesisHash(genesis *types.GenesisDoc) ([]byte, error) {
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

// firstGenesisHash is the one that data format 1 recorded. It tells escapes in app_state apart.
func firstGenesisHash(genesis *types.GenesisDoc) ([]byte, error) {
	encoded, err := cmtjson.Marshal(genesis)
	hash := sha256.Sum256(encoded)
	return hash[:], err
}
