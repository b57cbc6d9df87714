//go:build long

package cli

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
)

func in(t *testing.T, dir, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	return cmd
}

const importer = `package main

import (
	"fmt"

	"github.com/oortbft/oort/node"
	_ "github.com/oortbft/oort/node/nodetest"
	_ "github.com/oortbft/oort/protocol/acs"
)

func main() { fmt.Println(node.DefaultConfig("home").ACS.Sharing) }
`

// It tests what is committed, since that is what a clone gets.
func TestOutsideTheCheckout(t *testing.T) {
	checkout, dir := succeeds(t, in(t, ".", "git", "rev-parse", "--show-toplevel")), t.TempDir()
	clone := filepath.Join(dir, "clone")
	succeeds(t, in(t, dir, "git", "clone", "--quiet", "file://"+checkout, clone))

	t.Run("make install", func(t *testing.T) {
		install := in(t, clone, "make", "install")
		install.Env = append(os.Environ(), "GOBIN="+filepath.Join(dir, "gobin"))
		succeeds(t, install)
		runTestnet(t, filepath.Join(dir, "gobin", "oort"))
	})
	t.Run("the archive", func(t *testing.T) {
		succeeds(t, in(t, clone, "make", "dist", "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH))
		succeeds(t, in(t, filepath.Join(clone, "dist"), "sh", "-c", "sha256sum -c SHA256SUMS || shasum -a 256 -c SHA256SUMS"))
		name := fmt.Sprintf("oort_%s_%s_%s", node.Version, runtime.GOOS, runtime.GOARCH)
		succeeds(t, in(t, dir, "tar", "-xzf", filepath.Join(clone, "dist", name+".tar.gz")))
		runTestnet(t, filepath.Join(dir, name, "oort"))
	})
	t.Run("another module", func(t *testing.T) {
		module := t.TempDir()
		require.NoError(t, os.WriteFile(filepath.Join(module, "main.go"), []byte(importer), 0o600))
		succeeds(t, in(t, module, "go", "mod", "init", "example.com/importer"))
		succeeds(t, in(t, module, "go", "mod", "edit", "-replace", "github.com/oortbft/oort="+clone))
		succeeds(t, in(t, module, "go", "mod", "tidy"))
		require.Equal(t, "auto", succeeds(t, in(t, module, "go", "run", ".")))
	})
}

// runTestnet writes through one node of four and reads from another.
func runTestnet(t *testing.T, binary string) {
	dir := t.TempDir()
	up := in(t, dir, binary, "testnet", "up", "--dir", "net")
	require.NoError(t, up.Start())
	defer func() {
		require.NoError(t, up.Process.Signal(syscall.SIGTERM))
		require.NoError(t, up.Wait())
	}()
	var manifest struct{ Nodes []struct{ RPC string } }
	require.Eventually(t, func() bool {
		text, err := os.ReadFile(filepath.Join(dir, "net", "testnet.json"))
		return err == nil && json.Unmarshal(text, &manifest) == nil
	}, 2*time.Minute, 100*time.Millisecond)
	writer, err := rpchttp.New(manifest.Nodes[0].RPC, "/websocket")
	require.NoError(t, err)
	reader, err := rpchttp.New(manifest.Nodes[3].RPC, "/websocket")
	require.NoError(t, err)
	_, err = writer.BroadcastTxSync(t.Context(), []byte("name=oort"))
	require.NoError(t, err)
	require.Eventually(t, func() bool {
		answer, err := reader.ABCIQuery(t.Context(), "", []byte("name"))
		return err == nil && string(answer.Response.Value) == "oort"
	}, 2*time.Minute, 100*time.Millisecond)
}
