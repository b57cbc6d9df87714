//go:build long && linux

package index

import (
	"context"
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/ports"
	"github.com/oortbft/oort/node/internal/feed"
)

// A server is a PostgreSQL of the test's own, on loopback, with CometBFT's schema.
type server struct {
	t          *testing.T
	dir, tools string
	port       int
	owner      *syscall.Credential
	db         *sql.DB
}

func newServer(t *testing.T) *server {
	dir, err := os.MkdirTemp("", "postgres") //nolint:usetesting // another user must be able to enter it
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	s := &server{t: t, dir: dir, port: ports.For(t)}
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin"); found != nil { // Debian keeps them off the path
		s.tools = found[len(found)-1]
	}
	if os.Geteuid() == 0 { // as whom PostgreSQL does not run
		nobody, err := user.Lookup("nobody")
		require.NoError(t, err)
		id, err := strconv.Atoi(nobody.Uid)
		require.NoError(t, err)
		require.NoError(t, os.Chown(dir, id, id))
		s.owner = &syscall.Credential{Uid: uint32(id), Gid: uint32(id)}
	}
	s.run("initdb", "--username=oort", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
	s.start()
	t.Cleanup(func() { _ = s.command("pg_ctl", "stop", "--mode=immediate").Run() }) // it may be down

	s.db, err = sql.Open("postgres", s.connection())
	require.NoError(t, err)
	s.db.SetMaxIdleConns(0)
	comet, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/cometbft/cometbft").Output()
	require.NoError(t, err)
	schema, err := os.ReadFile(filepath.Join(strings.TrimSpace(string(comet)), "state/indexer/sink/psql/schema.sql"))
	require.NoError(t, err)
	s.exec(string(schema))
	return s
}

func (s *server) connection() string {
	return fmt.Sprintf("host=127.0.0.1 port=%d user=oort dbname=postgres sslmode=disable", s.port)
}

func (s *server) command(tool string, arguments ...string) *exec.Cmd {
	command := exec.Command(filepath.Join(s.tools, tool), append(arguments, "--pgdata", filepath.Join(s.dir, "data"))...)
	command.Dir, command.SysProcAttr = s.dir, &syscall.SysProcAttr{Credential: s.owner}
	return command
}

func (s *server) run(tool string, arguments ...string) {
	output, err := s.command(tool, arguments...).CombinedOutput()
	require.NoError(s.t, err, "%s", output)
}

func (s *server) start() {
	options := fmt.Sprintf("-h 127.0.0.1 -p %d -k %s -F", s.port, s.dir)
	s.run("pg_ctl", "start", "--log", filepath.Join(s.dir, "log"), "--options", options)
}

func (s *server) exec(statements string) {
	_, err := s.db.Exec(statements)
	require.NoError(s.t, err)
}

func (s *server) count(from string) (count int64) {
	require.NoError(s.t, s.db.QueryRow("SELECT COUNT(*) FROM "+from).Scan(&count))
	return count
}

func TestPostgreSQLGetsEveryBlockWhateverHappens(t *testing.T) {
	s, c := newServer(t), newChain(t)
	restart := func() {
		require.NoError(t, c.Close())
		var err error
		c.Index, err = InPostgres(s.connection(), "test")
		require.NoError(t, err)
		require.NoError(t, c.Start(c.height, c.stores(), cmtlog.NewNopLogger()))
	}
	grow := func(blocks int) {
		for range blocks {
			block := c.store("", fmt.Sprint("tx", c.height))
			block.ResultFinalizeBlock.TxResults[0].Events = []abci.Event{event("e", "k", "a\x00b", "k", "\xff\t\\")}
			c.Add(block)
		}
	}
	requireWhole := func() {
		require.Eventually(t, func() bool { return s.count("blocks") == c.height && c.Trouble() == nil },
			time.Minute, 20*time.Millisecond)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		require.NoError(t, c.CatchUp(ctx))
		require.Equal(t, c.height, s.count("block_events WHERE composite_key = 'e.size'"))
		require.Equal(t, c.height, s.count("tx_events WHERE composite_key = 'tx.hash'"))
		require.Equal(t, c.height, s.count("tx_events WHERE value = 'a\uFFFDb'"))
		require.Equal(t, c.height, s.count("tx_events WHERE value = '\uFFFD\t\\'"))
		require.NoError(t, c.Release(c.height))
	}
	restart()
	grow(3)
	requireWhole()

	t.Log("The server crashes. The chain goes on, keeps its blocks, and says what is wrong.")
	s.run("pg_ctl", "stop", "--mode=immediate")
	grow(2 * feed.MaxBlocks)
	require.Eventually(t, func() bool { return c.Trouble() != nil }, time.Minute, 20*time.Millisecond)
	require.Error(t, c.Release(c.height))
	s.start()
	requireWhole()

	t.Log("The node restarts during an outage.")
	s.run("pg_ctl", "stop", "--mode=fast")
	grow(2 * feed.MaxBlocks)
	restart()
	s.start()
	requireWhole()

	t.Log("The database loses blocks, as when it is restored from a backup.")
	s.exec("TRUNCATE blocks CASCADE")
	grow(1)
	requireWhole()
}
