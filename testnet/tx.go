package testnet

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/cometbft/cometbft/types"
)

// ParseTx reads a transaction that is written on a line: text, or hex after 0x.
func ParseTx(line string) (types.Tx, error) {
	line = strings.TrimSpace(line)
	digits, isHex := strings.CutPrefix(line, "0x")
	if !isHex {
		return types.Tx(line), nil
	}
	tx, err := hex.DecodeString(digits)
	if err != nil {
		return nil, fmt.Errorf("it starts with 0x but is not hex: %w", err)
	}
	return tx, nil
}
