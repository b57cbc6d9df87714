package cli

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

// homeFlags finds a command's home and the settings that override its config.toml.
type homeFlags struct {
	dir         string
	assignments []string // in the order given
}

func addHomeFlag(cmd *cobra.Command) *homeFlags {
	home := &homeFlags{}
	cmd.Flags().StringVar(&home.dir, "home", "", "the node's home (default $OORT_HOME, $CMTHOME, or ~/.oort)")
	cobra.CheckErr(cmd.MarkFlagDirname("home"))
	return home
}

// addSettingFlags adds --set, and a flag named after each key.
func (h *homeFlags) addSettingFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Func("set", "override a setting of config.toml, as `section.key=value`; --section.key=value does the same", func(assignment string) error {
		h.assignments = append(h.assignments, assignment)
		return nil
	})
	var completions []string
	for _, key := range node.DefaultConfig("").Keys() {
		assign := func(value string) error {
			h.assignments = append(h.assignments, key.Name+"="+value)
			return nil
		}
		if key.Boolean {
			flags.BoolFunc(key.Name, key.Doc, assign)
		} else {
			flags.Func(key.Name, key.Doc, assign)
		}
		flags.Lookup(key.Name).Hidden = !commonKeys[key.Name]
		completions = append(completions, cobra.CompletionWithDesc(key.Name+"=", key.Doc))
	}
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("set", cobra.FixedCompletions(completions, cobra.ShellCompDirectiveNoSpace)))
}

// commonKeys are the flags that --help lists.
var commonKeys = map[string]bool{
	"moniker": true, "proxy_app": true, "abci": true, "log_level": true, "log_format": true,
	"app.command": true, "rpc.laddr": true, "p2p.laddr": true, "p2p.persistent_peers": true,
}

// path expands a leading ~, which a shell leaves alone in --home=~/x and a unit file always does.
func (h *homeFlags) path() (string, error) {
	dir := cmp.Or(h.dir, os.Getenv("OORT_HOME"), os.Getenv("CMTHOME"), os.Getenv("CMT_HOME"), os.Getenv("TMHOME"), "~/.oort")
	if dir != "~" && !strings.HasPrefix(dir, "~/") {
		return dir, nil
	}
	userHome, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("there is no home directory for %s to be in: give --home a whole path", dir)
	}
	return filepath.Join(userHome, dir[1:]), nil
}

// load reads config.toml, then the OORT_ variables, then the flags.
func (h *homeFlags) load() (*node.Config, error) {
	dir, err := h.path()
	if err != nil {
		return nil, err
	}
	config, err := node.LoadConfig(dir)
	if err != nil {
		return nil, err
	}
	return config, h.override(config)
}

func (h *homeFlags) override(config *node.Config) error {
	if err := config.ApplyEnv(os.Environ()); err != nil {
		return err
	}
	for _, assignment := range h.assignments {
		if err := config.Set(assignment); err != nil {
			return err
		}
	}
	return config.Validate()
}

// newHomeCommand makes a command that takes no arguments and acts on an existing home.
func newHomeCommand(name, short string, run func(*cobra.Command, *node.Config) error) (*cobra.Command, *homeFlags) {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, ValidArgsFunction: cobra.NoFileCompletions}
	home := addHomeFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := home.load()
		if err != nil {
			return err
		}
		return run(cmd, config)
	}
	return cmd, home
}
