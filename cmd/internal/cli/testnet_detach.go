package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/testnet"
)

// readyLine ends what a supervisor prints once every node has a block.
const readyLine = "Ctrl-C stops every node.\n"

// detach runs this same command in a session of its own, and passes on what it says until it is ready.
func detach(cmd *cobra.Command, dir string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	// Appending spares the log of a supervisor that is there already.
	log, err := os.OpenFile(filepath.Join(dir, testnet.SupervisorLog), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	start, err := log.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	supervisor := exec.Command(self, append(os.Args[1:], "--detach=false")...)
	supervisor.Args[0], supervisor.Stdout, supervisor.Stderr = os.Args[0], log, log
	supervisor.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := supervisor.Start(); err != nil {
		return err
	}
	ended := make(chan struct{})
	go func() {
		_ = supervisor.Wait() // its log says why
		close(ended)
	}()
	stop := context.AfterFunc(cmd.Context(), func() { _ = supervisor.Process.Signal(syscall.SIGTERM) })
	defer stop()
	for exited := false; !exited; {
		select {
		case <-ended:
			exited = true
		case <-time.After(50 * time.Millisecond):
		}
		news, _ := io.ReadAll(io.NewSectionReader(log, start, 1<<20))
		news = news[:strings.LastIndexByte(string(news), '\n')+1]
		start += int64(len(news))
		said, _, ready := strings.Cut(string(news), readyLine)
		fmt.Fprint(cmd.OutOrStdout(), said)
		if ready {
			fmt.Fprintf(cmd.OutOrStdout(), "It runs in the background until: %s\n", testnetLine("down", dir))
			return nil
		}
	}
	return fmt.Errorf("the testnet in %s did not start", dir)
}

func newDownCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "down", Short: "Stop the local network, if one runs, and keep its chain", Args: cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	dir := addDirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, cancel := context.WithTimeout(cmd.Context(), 2*time.Minute)
		defer cancel()
		wasRunning, err := testnet.Down(ctx, *dir)
		if err == nil && !wasRunning {
			fmt.Fprintf(cmd.OutOrStdout(), "No testnet is running in %s.\n", *dir)
		}
		return err
	}
	return cmd
}
