//go:build linux && (amd64 || arm64)

package disk

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func run(t *testing.T, d *Disk, script string) (output string, err error) {
	var said strings.Builder
	cmd := exec.Command("/bin/sh", "-ec", script)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.Env = d.root, &said, &said, append(os.Environ(), "LC_ALL=C")
	require.NoError(t, d.Start(cmd))
	err = cmd.Wait()
	return said.String(), err
}

func TestAPowerCutKeepsOnlyWhatWasSynced(t *testing.T) {
	d := New(t.TempDir(), "config")
	require.NoError(t, os.WriteFile(filepath.Join(d.root, "old"), []byte("kept"), 0o600))
	output, err := run(t, d, `
		printf lost >> old
		printf lost > never
		printf kept | dd of=log conv=fsync; printf lost >> log
		printf kept | dd of=draft conv=fdatasync; mv draft renamed
		printf kept | dd of=through oflag=sync
		printf kept | dd of=draft oflag=sync; mv draft replaced
		printf gone | dd of=draft oflag=sync; mv draft gone; sleep 0.1; rm gone; printf lost > reborn
		mkdir config; printf kept > config/edited`)
	require.NoError(t, err, output)
	require.NoError(t, d.CutPower())
	for name, want := range map[string]string{
		"old": "kept", "never": "", "reborn": "", "log": "kept", "renamed": "kept", "through": "kept", "replaced": "kept",
		"config/edited": "kept",
	} {
		content, err := os.ReadFile(filepath.Join(d.root, name))
		require.NoError(t, err)
		require.Equal(t, want, string(content), name)
	}
}

func TestSyncsFailOnAFullDiskAndWaitOnASlowOne(t *testing.T) {
	const write, delay = "printf x | dd of=file conv=fsync", 300 * time.Millisecond
	d := New(t.TempDir(), "config")
	d.Set(0, true)
	output, err := run(t, d, write)
	require.Error(t, err)
	require.Contains(t, output, "No space left")

	d.Set(delay, false)
	began := time.Now()
	output, err = run(t, d, write)
	require.NoError(t, err, output)
	require.GreaterOrEqual(t, time.Since(began), delay)
}
