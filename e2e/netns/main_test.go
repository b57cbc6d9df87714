//go:build long && linux

package netns

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// binaryVariable names the oort binary, and tells the test binary that it is inside the sandbox.
const binaryVariable = "NETNS_TEST_BINARY"

// unavailable is why namespaces cannot be used here, or nil.
var unavailable error

// TestMain runs the tests again inside new user, network and process namespaces. That takes no root,
// leaves no route to any real network, and lets no process outlive the tests.
func TestMain(m *testing.M) {
	var err error
	switch {
	case os.Getenv(crowdVariable) != "":
		err = runCrowd()
	case os.Getenv(binaryVariable) != "":
		if err = checkIsolated(); err == nil {
			m.Run()
		}
	default:
		if unavailable = probe(); unavailable != nil {
			m.Run()
		} else {
			err = runInSandbox()
		}
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func sandboxed(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET | syscall.CLONE_NEWPID,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		Pdeathsig:   syscall.SIGKILL,
	}
	return cmd
}

func probe() error {
	// An ordinary user's PATH often leaves out where ip and nft are.
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin"); err != nil {
		return err
	}
	for _, tool := range []string{"ip", "nft", "nsenter"} {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("%s is not installed: install iproute2, nftables and util-linux", tool)
		}
	}
	script := "ip link add name lab type bridge && ip link add name near type veth peer name far && nft add table ip t"
	if output, err := sandboxed("sh", "-c", script).CombinedOutput(); err != nil {
		return fmt.Errorf("cannot make network namespaces here (%w: %s): the kernel must allow user namespaces, and have bridge, veth and nf_tables",
			err, strings.TrimSpace(string(output)))
	}
	return nil
}

func runInSandbox() error {
	dir, err := os.MkdirTemp("", "oort-netns-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	binary := filepath.Join(dir, "oort")
	if output, err := exec.Command("go", "build", "-ldflags=-w", "-o", binary, "../../cmd/oort").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	tests := sandboxed(os.Args[0], os.Args[1:]...)
	tests.Env = append(os.Environ(), binaryVariable+"="+binary)
	tests.Stdout, tests.Stderr = os.Stdout, os.Stderr
	return tests.Run()
}

// checkIsolated keeps a stray variable from letting the tests loose on a real network.
func checkIsolated() error {
	interfaces, err := net.Interfaces()
	for _, one := range interfaces {
		if one.Flags&net.FlagUp != 0 {
			return errors.New("these tests run only in a network namespace that they made: unset " + binaryVariable)
		}
	}
	return err
}
