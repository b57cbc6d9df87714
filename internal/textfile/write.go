package textfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/libs/tempfile"
)

// Exists errs towards yes, so that a file that cannot be examined is not replaced.
func Exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// WriteJSON is Write for a value in CometBFT's JSON.
func WriteJSON[T any](path string, value T) error {
	text, err := cmtjson.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return Write(path, append(text, '\n'))
}

// Write replaces a file in one step with one that only its owner can read.
func Write(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return tempfile.WriteFileAtomic(path, content, 0o600)
}

// LocateJSONError adds the line to an error of syntax.
func LocateJSONError(text []byte, err error) error {
	if syntax, isSyntax := errors.AsType[*json.SyntaxError](err); isSyntax {
		before := text[:min(int(syntax.Offset), len(text))]
		return fmt.Errorf("line %d: %w", 1+bytes.Count(before, []byte("\n")), err)
	}
	return err
}
