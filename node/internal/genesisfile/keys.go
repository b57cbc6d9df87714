package genesisfile

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/cometbft/cometbft/types"
)

// mostTypos is how far a key may be from the one that is suggested for it.
const mostTypos = 3

// The two layouts of a genesis file, for the names of their keys.
type (
	cometLayout = types.GenesisDoc
	sdkLayout   struct {
		AppName       string          `json:"app_name"`
		AppVersion    string          `json:"app_version"`
		GenesisTime   string          `json:"genesis_time"`
		ChainID       string          `json:"chain_id"`
		InitialHeight int64           `json:"initial_height"`
		AppHash       string          `json:"app_hash"`
		AppState      json.RawMessage `json:"app_state"`
		Consensus     struct {
			Params     types.ConsensusParams    `json:"params"`
			Validators []types.GenesisValidator `json:"validators"`
		} `json:"consensus"`
	}
)

// unknownGenesisKeys has a warning for each key that is passed over. They cannot be refused: a chain may
// have started with one, and its genesis must never change.
func unknownGenesisKeys(text []byte, isSDK bool) []string {
	if isSDK {
		return unknownKeys("", text, reflect.TypeFor[sdkLayout]())
	}
	return unknownKeys("", text, reflect.TypeFor[cometLayout]())
}

func unknownKeys(path string, raw json.RawMessage, layout reflect.Type) (warnings []string) {
	switch layout.Kind() {
	case reflect.Pointer:
		return unknownKeys(path, raw, layout.Elem())
	case reflect.Slice:
		var items []json.RawMessage
		if layout.Elem().Kind() == reflect.Struct && json.Unmarshal(raw, &items) == nil {
			for _, item := range items {
				warnings = append(warnings, unknownKeys(path, item, layout.Elem())...)
			}
		}
		return slices.Compact(warnings)
	case reflect.Struct:
		var object map[string]json.RawMessage
		_ = json.Unmarshal(raw, &object) // a time is a struct, and is written as text
		known := map[string]reflect.Type{}
		for field := range layout.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			known[name] = field.Type
		}
		for _, name := range slices.Sorted(maps.Keys(object)) {
			if inner, isKnown := known[name]; isKnown {
				warnings = append(warnings, unknownKeys(path+name+".", object[name], inner)...)
			} else {
				warnings = append(warnings, describeGenesisKey(path, name, slices.Sorted(maps.Keys(known))))
			}
		}
	}
	return warnings
}

func describeGenesisKey(path, name string, known []string) string {
	warning := fmt.Sprintf("%q is not a key of this genesis's layout, and has no effect", path+name)
	typos := func(key string) int { return levenshtein.ComputeDistance(strings.ToLower(name), key) }
	nearest := slices.MinFunc(known, func(a, b string) int { return typos(a) - typos(b) })
	if typos(nearest) <= mostTypos {
		warning += fmt.Sprintf(": did you mean %s? Correct it only if the chain has not started", path+nearest)
	}
	return warning
}
