package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/BurntSushi/toml"

	"github.com/oortbft/oort/internal/textfile"
)

// LoadConfig reads a home's config/config.toml, whether Oort or CometBFT wrote it. Keys that the file
// lacks keep their defaults, but for acs.first_round, which is then empty.
func LoadConfig(home string) (*Config, error) {
	c := DefaultConfig(home)
	c.ACS.FirstRound = ""
	text, err := textfile.Read(c.File())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is not a node's home: run \"oort init\", or name another with --home (%w)", home,
			err)
	} else if err != nil {
		return nil, err
	}
	if err := c.decode(text); err != nil {
		return nil, fmt.Errorf("%s: %w", c.File(), err)
	}
	return c, nil
}

func (c *Config) decode(text []byte) error {
	if len(text) == 0 {
		return errors.New(`the file is empty: restore it, or delete it and run "oort init"`)
	}
	var table map[string]any
	if err := toml.Unmarshal(text, &table); err != nil {
		return err
	}
	if err := c.decodeTable("", table); err != nil {
		return err
	}
	return c.addBootstrapPeers(text)
}

func (c *Config) decodeTable(prefix string, table map[string]any) error {
	for _, name := range slices.Sorted(maps.Keys(table)) {
		key, value := prefix+name, table[name]
		var err error
		if s, known := c.setting(key); known {
			err = s.decode(value)
		} else if isRetired(key) {
			c.Unused.retired, err = append(c.Unused.retired, key), refuseUnserved(key, fmt.Sprint(value))
		} else if inner, isTable := value.(map[string]any); isTable {
			err = c.decodeTable(key+".", inner)
		} else if !slices.Contains(libp2pKeys, key) {
			c.Unused.unknown = append(c.Unused.unknown, key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// decode goes through text, so that a value means the same quoted or bare, in the file or in a flag.
func (s setting) decode(value any) error {
	switch value := value.(type) {
	case string, bool, int64:
		return s.parse(fmt.Sprint(value))
	case float64:
		return s.parse(strconv.FormatFloat(value, 'f', -1, 64))
	case []any:
		if s.value.Kind() != reflect.Slice {
			break
		}
		items := make([]string, len(value))
		for i, item := range value {
			var isText bool
			items[i], isText = item.(string)
			if !isText {
				return fmt.Errorf("%s must list strings, not %v", s.key(), item)
			}
		}
		return s.parse(strings.Join(items, ","))
	}
	return fmt.Errorf("%s cannot be %v", s.key(), value)
}

// Save writes config.toml afresh, with every key and what it means.
func (c *Config) Save() error {
	text, err := c.encode()
	if err != nil {
		return err
	}
	// The file may hold a database password.
	return textfile.Write(c.File(), text)
}

func (c *Config) encode() ([]byte, error) {
	var text bytes.Buffer
	text.WriteString("# Oort's settings. Flags and OORT_ variables override them. Paths are relative to the home.\n")
	section := ""
	for _, s := range c.settings() {
		if s.section != section {
			section = s.section
			fmt.Fprintf(&text, "\n[%s]\n", section)
		}
		fmt.Fprintf(&text, "\n# %s\n", s.help())
		if err := toml.NewEncoder(&text).Encode(map[string]any{s.name: s.fileValue()}); err != nil {
			return nil, fmt.Errorf("%s: %w", s.key(), err)
		}
	}
	return text.Bytes(), nil
}

func (s setting) fileValue() any {
	switch value := s.value.Interface().(type) {
	case time.Duration:
		return s.text()
	case []string:
		if s.comma {
			return s.text()
		}
		return append([]string{}, value...) // the encoder leaves a nil list out
	default:
		return value
	}
}
