package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/server/api"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	serverlog "github.com/cosmos/cosmos-sdk/server/log"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/oortbft/oort/node"
)

// newStartOortCommand is the SDK's start command with Oort in CometBFT's place. A chain that has no
// use for the stock one passes the same options to server.AddCommandsWithStartCmdOptions.
func newStartOortCommand(home string) *cobra.Command {
	cmd := server.StartCmdWithOptions(newApp, home, server.StartCmdOptions{StartCommandHandler: startOort})
	cmd.Use, cmd.Short, cmd.Long = "start-oort", "Run the chain with Oort in this process", ""
	return cmd
}

func startOort(serverCtx *server.Context, clientCtx client.Context, newApp servertypes.AppCreator, inProcess bool, options server.StartCmdOptions) (err error) {
	if !inProcess {
		return errors.New(`for an engine in another process, use "start --with-comet=false" and "oort start"`)
	}
	config, err := oortConfig(serverCtx)
	if err != nil {
		return err
	}
	db, err := options.DBOpener(config.Home, server.GetAppDBBackend(serverCtx.Viper))
	if err != nil {
		return err
	}
	chain := newApp(serverCtx.Logger, db, serverCtx.Viper)
	defer func() { err = errors.Join(err, chain.Close()) }()
	engine, err := node.New(config, server.NewCometABCIWrapper(chain), node.WithLogger(serverlog.CometLoggerWrapper{Logger: serverCtx.Logger}))
	if err != nil {
		return err
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	if err := serveClients(ctx, group, serverCtx, clientCtx, chain, engine.RPCAddress()); err != nil {
		stop()
		return errors.Join(err, engine.Close(), group.Wait())
	}
	group.Go(func() error { return engine.Run(ctx) })
	return group.Wait()
}

// oortConfig reads config.toml, then the SDK's flags for the engine, then the OORT_ variables.
func oortConfig(serverCtx *server.Context) (*node.Config, error) {
	config, err := node.LoadConfig(serverCtx.Config.RootDir)
	if err != nil {
		return nil, err
	}
	for _, key := range []string{"moniker", "priv_validator_laddr", "rpc.laddr", "rpc.pprof_laddr", "p2p.laddr", "p2p.seeds", "p2p.persistent_peers"} {
		if err := config.Set(key + "=" + serverCtx.Viper.GetString(key)); err != nil {
			return nil, err
		}
	}
	return config, config.ApplyEnv(os.Environ())
}

// serveClients starts the SDK's gRPC and REST servers, which reach the engine through its RPC.
func serveClients(ctx context.Context, group *errgroup.Group, serverCtx *server.Context, clientCtx client.Context, chain servertypes.Application, rpcAddress string) error {
	settings, err := serverconfig.GetConfig(serverCtx.Viper)
	if err != nil {
		return err
	}
	if err := settings.ValidateBasic(); err != nil || (!settings.GRPC.Enable && !settings.API.Enable) {
		return err
	}
	rpc, err := rpchttp.New(rpcAddress, "/websocket")
	if err != nil {
		return err
	}
	clientCtx = clientCtx.WithClient(rpc)
	chain.RegisterTxService(clientCtx)
	chain.RegisterTendermintService(clientCtx)
	chain.RegisterNodeService(clientCtx, settings)
	grpcServer, clientCtx, err := server.StartGrpcServer(ctx, group, settings.GRPC, clientCtx, serverCtx, chain)
	if err != nil || !settings.API.Enable {
		return err
	}
	rest := api.New(clientCtx, serverCtx.Logger.With("module", "api-server"), grpcServer)
	chain.RegisterAPIRoutes(rest, settings.API)
	group.Go(func() error { return rest.Start(ctx, settings) })
	return nil
}
