package testnet

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/libs/tempfile"

	"github.com/oortbft/oort/testnet/internal/homes"
)

// SupervisorLog is the file in a testnet's directory for the output of a supervisor that has no terminal.
const SupervisorLog = "testnet.log"

const (
	layoutFile    = "layout.json"
	layoutVersion = 1
)

// A layout is what a directory remembers from one run to the next.
type layout struct {
	Version int    `json:"version"`
	ChainID string `json:"chain_id"`
	Roster
	Apps       []string `json:"apps"`
	AppCommand Command  `json:"app_command,omitempty"`
	Genesis    Genesis  `json:"genesis,omitzero"`
	BasePort   int      `json:"base_port"`
}

// planLayout settles what to run in dir, and writes nothing.
func planLayout(dir string, spec Spec) (l layout, fresh bool, err error) {
	err = readJSON(filepath.Join(dir, layoutFile), &l)
	fresh = errors.Is(err, fs.ErrNotExist)
	switch {
	case fresh:
		if err := homes.RequireEmpty(dir, SupervisorLog); err != nil {
			return l, fresh, err
		}
		l = layout{
			Version: layoutVersion, ChainID: newChainID(), Roster: spec.Roster, Genesis: spec.Genesis,
			Apps: []string{DefaultApp},
		}
		if l.Powers == nil {
			l.Powers = EqualPowers(DefaultValidators)
		}
		if spec.UsualPorts {
			l.BasePort = UsualBasePort
		}
	case err != nil:
		return l, fresh, err
	case l.Version != layoutVersion:
		return l, fresh, fmt.Errorf("another version of oort made %s: delete it, or choose another --dir", dir)
	case !l.matches(spec.Roster):
		return l, fresh, fmt.Errorf("%s holds %d validators with powers %v and %d full nodes: "+
			"leave those flags out to resume it, or delete it, or choose another --dir",
			dir, len(l.Powers), l.Powers, l.FullNodes)
	case spec.Genesis != Genesis{} && spec.Genesis != l.Genesis:
		return l, fresh, fmt.Errorf("%s has its genesis already: leave that flag out to resume it, or delete it, or "+
			"choose another --dir", dir)
	}
	if len(spec.Apps) > 0 {
		l.Apps, l.AppCommand = spec.Apps, ""
	}
	l.AppCommand = cmp.Or(spec.AppCommand, l.AppCommand)
	if err := l.Validate(); err != nil {
		return l, fresh, err
	}
	return l, fresh, validateApps(l.Apps, l.Size())
}

func (l layout) matches(asked Roster) bool {
	samePowers := asked.Powers == nil || slices.Equal(asked.Powers, l.Powers)
	return samePowers && cmp.Or(asked.FullNodes, l.FullNodes) == l.FullNodes
}

func newChainID() string { return "testnet-" + strings.ToLower(rand.Text()[:6]) }

func readJSON[T layout | Manifest](path string, into *T) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(text, into); err != nil {
		return fmt.Errorf("%s is damaged: %w", path, err)
	}
	return nil
}

func writeJSON[T layout | Manifest](path string, value T) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return tempfile.WriteFileAtomic(path, append(text, '\n'), 0o600)
}
