package application

import (
	"testing"

	abciserver "github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/proxy"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/ports"
	"github.com/oortbft/oort/node/internal/settings"
)

func partsFor(t *testing.T, proxyApp string) Parts {
	config := settings.DefaultConfig(t.TempDir())
	config.ProxyApp = proxyApp
	return Parts{
		Config: config, Logger: cmtlog.NewNopLogger(), Metrics: proxy.NopMetrics(), Fail: func(error) {}, Busy: func(string) {},
	}
}

func connect(t *testing.T, parts Parts) *Conns {
	conns, err := Connect(t.Context(), parts)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, conns.Close()) })
	return conns
}

func freeAddress(t *testing.T) string { return "tcp://" + ports.Address(ports.For(t)) }

func TestANameThatIsNoApplicationListsThoseThatAre(t *testing.T) {
	_, err := Connect(t.Context(), partsFor(t, "kvv"))
	require.ErrorContains(t, err, "or one of kv, kvstore")
}

func TestTheLossOfAnApplicationIsReported(t *testing.T) {
	parts, failures := partsFor(t, freeAddress(t)), make(chan error, 4)
	parts.Fail = func(err error) { failures <- err }
	server := abciserver.NewSocketServer(parts.Config.ProxyApp, abci.NewBaseApplication())
	require.NoError(t, server.Start())
	conns := connect(t, parts)
	_, err := conns.Query().Info(t.Context(), proxy.RequestInfo)
	require.NoError(t, err)

	require.NoError(t, server.Stop())
	<-conns.Lost()
	require.ErrorContains(t, <-failures, "failed or closed its connection")
}
