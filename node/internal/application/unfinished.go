package application

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	cmtnet "github.com/cometbft/cometbft/libs/net"
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/settings"
)

// An application that outlives its node may hold the effects of a FinalizeBlock that was never committed. The
// Cosmos SDK does, and would execute the block again on top of them. ABCI cannot tell whether an application
// has restarted, so the node goes by what it has seen, and keeps that in a file between runs.
const (
	noteFile = "oort.app"
	// noteStopped says that the application has stopped since it was last sent a block.
	noteStopped = "stopped"
	// noteReplaying says that a replay was cut short, which the stores do not show.
	noteReplaying = "replaying"
)

// NoteStopped records that the application has to be stopped before the node next starts, as for a rollback.
func NoteStopped(config *settings.Config) error { return writeNote(config, noteStopped) }

func writeNote(config *settings.Config, note string) error {
	path := settings.DataFile(config, noteFile)
	if note == "" {
		return os.RemoveAll(path)
	}
	return textfile.Write(path, []byte(note))
}

func readNote(config *settings.Config) string {
	note, _ := os.ReadFile(settings.DataFile(config, noteFile)) // there is usually none
	return string(note)
}

func (a *Conns) prepareRemote(ctx context.Context) error {
	config := a.parts.Config
	a.isRemote = true
	if readNote(config) == noteStopped {
		a.isFresh = true
		if err := writeNote(config, ""); err != nil {
			return err
		}
	}
	if config.App.Command == "" {
		return nil
	}
	return a.runChild(ctx)
}

// noteIfStopped tells an application that has exited from one that has only closed a connection.
func (a *Conns) noteIfStopped() {
	config := a.parts.Config
	if a.isRemote && config.App.Command == "" && goesDown(config.ProxyApp, time.Second) {
		_ = NoteStopped(config) // without it the next start is only more careful
	}
}

func isDown(address string) bool {
	network, address := cmtnet.ProtocolAndAddress(address)
	conn, err := net.DialTimeout(network, address, time.Second)
	if err == nil {
		_ = conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.ENOENT)
}

func goesDown(address string, within time.Duration) bool {
	for deadline := time.Now().Add(within); !isDown(address); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// beginReplay refuses to send blocks to an application at height at, if it may have had the next already.
func (a *Conns) beginReplay(at int64, state sm.State) error {
	config := a.parts.Config
	if !a.isRemote {
		return nil
	}
	isUnfinished := at == state.LastBlockHeight || readNote(config) == noteReplaying
	if isUnfinished && !a.isFresh && !config.App.ReplayUnfinished {
		return fmt.Errorf("this node stopped within block %d, and the application at %s may have stayed up with that "+
			"block half executed. Running it twice would corrupt its state: stop the application, start this node, "+
			"and then start the application; or restart it and give --app.replay_unfinished. "+
			"With app.command the node does this itself", max(at+1, state.InitialHeight), config.ProxyApp)
	}
	return writeNote(config, noteReplaying)
}
