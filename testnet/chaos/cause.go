package chaos

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

const maxCause = 240

// causes has each check before those that tend to fail because of it.
var causes = []string{
	check.OneBlock, check.ValidCommits, check.EqualApps, SameAnswer, check.NoRepeats, NoProgress, NoCrash,
	Progress, check.NothingLost, check.Linearizable, Healthy, StillLive, LoadTaken, OwnCheck,
}

// firstFailure is the failed check that best explains the others.
func firstFailure(checks check.Results) (check.Result, bool) {
	for _, name := range causes {
		for _, result := range checks {
			if result.Name == name && result.Failures > 0 {
				return result, true
			}
		}
	}
	return check.Result{}, false
}

func causeOf(checks check.Results) string {
	result, failed := firstFailure(checks)
	if !failed {
		return ""
	}
	line := []rune(fmt.Sprintf("%q: %s", result.Name, strings.Join(strings.Fields(result.Violations[0]), " ")))
	if len(line) > maxCause {
		return string(line[:maxCause]) + "…"
	}
	return string(line)
}

// saveReplay keeps in the run's folder what another run would need, and returns the command for one.
func (o Options) saveReplay(scenario Scenario) (string, error) {
	path := filepath.Join(o.Dir, "scenario.toml")
	var file bytes.Buffer
	err := errors.Join(scenario.Encode(&file), os.WriteFile(path, file.Bytes(), 0o644))
	words := append(slices.Clone(o.Command), path, "--seed", fmt.Sprint(o.Seed))
	if o.TxFile != "" {
		txs := o.TxFile
		if info, statErr := os.Lstat(txs); statErr != nil || !info.Mode().IsRegular() { // a pipe is read only once
			txs = filepath.Join(o.Dir, "txs.txt")
			err = errors.Join(err, os.WriteFile(txs, o.txText, 0o644))
		}
		words = append(words, "--txs", txs)
	}
	if o.Command == nil {
		return "", err
	}
	for i, word := range words {
		words[i] = testnet.ShellQuote(word)
	}
	return strings.Join(words, " "), err
}
