package settings

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A setting is one key of a Config.
type setting struct {
	section, name string
	doc           string
	choices       []string
	comma         bool
	// empty is the choice that an empty value stands for, as in CometBFT.
	empty string
	value reflect.Value
}

func (s setting) key() string {
	if s.section == "" {
		return s.name
	}
	return s.section + "." + s.name
}

// settings lists c's keys in the order of the file.
func (c *Config) settings() []setting {
	return settingsOf(reflect.ValueOf(c).Elem(), "")
}

func settingsOf(group reflect.Value, section string) (all []setting) {
	for field, value := range group.Fields() {
		name, option, _ := strings.Cut(field.Tag.Get("toml"), ",")
		switch {
		case name == "":
		case value.Kind() == reflect.Struct:
			all = append(all, settingsOf(value, name)...)
		default:
			all = append(all, setting{
				section: section, name: name, value: value, comma: option == "comma",
				doc: field.Tag.Get("doc"), empty: field.Tag.Get("empty"),
				choices: strings.Fields(field.Tag.Get("oneof")),
			})
		}
	}
	return all
}

func (c *Config) setting(key string) (setting, bool) {
	for _, s := range c.settings() {
		if s.key() == key {
			return s, true
		}
	}
	return setting{}, false
}

// A Key describes one setting.
type Key struct {
	// Name is "section.key", or "key" for one above the sections.
	Name string
	Doc  string
	// Value is in the form that Set takes.
	Value   string
	Boolean bool
}

// Keys lists every setting, in the order of the file.
func (c *Config) Keys() []Key {
	var keys []Key
	for _, s := range c.settings() {
		keys = append(keys, Key{Name: s.key(), Doc: s.help(), Value: s.text(), Boolean: s.value.Kind() == reflect.Bool})
	}
	return keys
}

// Set changes one setting, given as "section.key=value". A list has commas between its items.
func (c *Config) Set(assignment string) error {
	key, text, found := strings.Cut(assignment, "=")
	if !found {
		return fmt.Errorf("%q is not of the form section.key=value", assignment)
	}
	key = strings.TrimSpace(key)
	s, known := c.setting(key)
	switch {
	case known:
		return s.parse(text)
	case key == grpcKey:
		return refuseUnserved(key, text)
	case isRetired(key):
		return fmt.Errorf("%s is a CometBFT setting that does not apply to Oort", key)
	}
	return errors.New(c.describeUnknown(key))
}

// ApplyEnv lets variables override settings: OORT_RPC_LADDR sets rpc.laddr, and so does CometBFT's
// CMT_RPC_LADDR, unless it is empty or the other is set too. It takes the form of os.Environ.
func (c *Config) ApplyEnv(environ []string) error {
	values := map[string]string{}
	for _, entry := range environ {
		name, value, _ := strings.Cut(entry, "=")
		values[name] = value
	}
	toUnderscores := strings.NewReplacer(".", "_", "-", "_")
	for _, s := range c.settings() {
		for _, prefix := range []string{"OORT_", "CMT_"} {
			variable := prefix + strings.ToUpper(toUnderscores.Replace(s.key()))
			if text, isSet := values[variable]; isSet && (text != "" || prefix == "OORT_") {
				if err := s.parse(text); err != nil {
					return fmt.Errorf("%s: %w", variable, err)
				}
				break
			}
		}
	}
	return refuseUnserved(grpcKey, values["CMT_RPC_GRPC_LADDR"])
}

// FillEmpty gives empty values their meaning.
func FillEmpty(c *Config) {
	c.Moniker = cmp.Or(c.Moniker, hostName())
	c.ACS.FirstRound = c.ACS.firstRound()
	for _, s := range c.settings() {
		if s.empty != "" && s.value.String() == "" {
			s.value.SetString(s.empty)
		}
	}
}

func (s setting) help() string {
	if len(s.choices) == 0 {
		return s.doc
	}
	return fmt.Sprintf("%s One of: %s.", s.doc, strings.Join(s.choices, ", "))
}

func (s setting) text() string {
	if items, isList := reflect.TypeAssert[[]string](s.value); isList {
		return strings.Join(items, ",")
	}
	return fmt.Sprint(s.value.Interface())
}

func (s setting) parse(text string) error {
	text = strings.TrimSpace(text)
	refuse := func(wanted string) error { return fmt.Errorf("%s must be %s, not %q", s.key(), wanted, text) }
	switch target := s.value.Addr().Interface().(type) {
	case *string:
		if len(s.choices) > 0 {
			text = strings.ToLower(text)
		}
		*target = text
	case *[]string:
		*target = SplitList(text)
	case *bool:
		truth, err := strconv.ParseBool(text)
		if err != nil {
			return refuse("true or false")
		}
		*target = truth
	case *time.Duration:
		duration, err := time.ParseDuration(text)
		if err != nil || duration < 0 {
			return refuse(`a duration with its unit, such as "500ms" or "2s"`)
		}
		*target = duration
	default:
		bits := s.value.Type().Bits() - 1
		number, err := strconv.ParseUint(text, 10, bits)
		if err != nil {
			return refuse(fmt.Sprintf("a whole number from 0 to %d", uint64(1)<<bits-1))
		}
		s.value.Set(reflect.ValueOf(number).Convert(s.value.Type()))
	}
	return nil
}

func (s setting) validate() error {
	mayBeEmpty := s.empty != "" || s.key() == "acs.first_round"
	if len(s.choices) > 0 && !slices.Contains(s.choices, s.text()) && (s.text() != "" || !mayBeEmpty) {
		return fmt.Errorf("%s must be one of %s, not %q", s.key(), strings.Join(s.choices, ", "), s.text())
	}
	if s.value.CanInt() && s.value.Int() < 0 {
		return fmt.Errorf("%s cannot be negative", s.key())
	}
	return nil
}

// SplitList splits a list that is written as one string.
func SplitList(text string) (items []string) {
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == '\n' }) {
		item = strings.TrimSpace(item)
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}
