package chaos

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"regexp"

	"github.com/oortbft/oort/testnet"
)

// A Quote is a line of a node's or an application's log.
type Quote struct {
	Log  string `json:"log"`
	Line string `json:"line"`
}

var (
	// errorLine knows the plain and JSON logs of Oort, CometBFT and the Cosmos SDK, and Go's last words.
	errorLine = regexp.MustCompile(`^(\S+ +){0,2}(ERROR|ERR|FATAL)\b|"level":"(error|fatal)"|` +
		`^(E\[|panic: |fatal error: |oort: |Error: )`)
	colours = regexp.MustCompile("\x1b\\[[0-9;]*m")
)

func firstErrors(nodes []testnet.Node) (quotes []Quote) {
	for _, member := range nodes {
		for _, path := range []string{member.Log, member.AppLog} {
			if line := firstError(path); line != "" {
				quotes = append(quotes, Quote{filepath.Base(path), line})
			}
		}
	}
	return quotes
}

func firstError(path string) string {
	log, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer log.Close()
	lines := bufio.NewScanner(log)
	for lines.Buffer(nil, maxLine); lines.Scan(); {
		if line := colours.ReplaceAllString(lines.Text(), ""); errorLine.MatchString(line) {
			return fmt.Sprintf("%.600s", line)
		}
	}
	return ""
}
