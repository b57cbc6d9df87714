//go:build long

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/ports"
)

func TestAnApplicationOnAnotherABCIIsNamed(t *testing.T) {
	for version, name := range map[string]string{"v0.37.18": "CometBFT v0.37 or older", "v1.0.1": "CometBFT v1,"} {
		dir := t.TempDir()
		install := exec.CommandContext(t.Context(), "go", "install", "github.com/cometbft/cometbft/abci/cmd/abci-cli@"+version)
		install.Env = append(os.Environ(), "GOBIN="+dir)
		output, err := install.CombinedOutput()
		require.NoError(t, err, "%s", output)
		for _, transport := range []string{"socket", "grpc"} {
			t.Run(version+" "+transport, func(t *testing.T) {
				home, address := t.TempDir(), loopback(ports.For(t))
				spawn(t, filepath.Join(dir, "abci-cli"), "kvstore", "--abci", transport, "--address", address)
				oort(t, "init", "--home", home, "--rpc.laddr", loopback(0), "--p2p.laddr", loopback(0), "--abci", transport, "--proxy_app", address)
				oortFails(t, "speaks the ABCI of "+name, "start", "--home", home)
			})
		}
	}
}
