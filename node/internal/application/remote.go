package application

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	abcicli "github.com/cometbft/cometbft/abci/client"
	cmtnet "github.com/cometbft/cometbft/libs/net"
	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/oortbft/oort/node/internal/logging"
)

// dial makes one of the four connections. The first also finds out which ABCI the application speaks.
func (a *Conns) dial(ctx context.Context, first bool) (abcicli.Client, error) {
	deadline := time.Now().Add(Wait)
	if a.parts.Config.App.Command != "" {
		deadline = time.Now().Add(childWait)
	}
	for attempt := 0; ; attempt++ {
		client, err := a.startRemoteClient(ctx, first)
		if err == nil {
			return client, nil
		}
		if _, isFinal := errors.AsType[otherABCI](err); isFinal {
			return nil, fmt.Errorf("the application at %s cannot be used: %w", a.parts.Config.ProxyApp, err)
		}
		if first && isDown(a.parts.Config.ProxyApp) {
			a.isFresh = true
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("cannot reach the application at %s over %s (%w): start it first, "+
				"or correct proxy_app and abci",
				a.parts.Config.ProxyApp, a.parts.Config.ABCI, err)
		}
		if attempt == 0 {
			a.parts.Logger.Info("waiting for the application", "address", a.parts.Config.ProxyApp, "for",
				time.Until(deadline).Round(time.Second).String())
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (a *Conns) startRemoteClient(ctx context.Context, first bool) (abcicli.Client, error) {
	logger := logging.Quiet(a.parts.Logger.With("module", "abci"))
	if a.parts.Config.ABCI == "socket" {
		if first {
			probe, err := probeSocket(ctx, a.parts.Config.ProxyApp)
			if err != nil {
				return nil, err
			}
			// it is closed already if the node stopped during the probe
			a.onClose(func() error { _ = probe.Close(); return nil })
		}
		client := abcicli.NewSocketClient(a.parts.Config.ProxyApp, true)
		client.SetLogger(logger)
		return client, client.Start()
	}

	// CometBFT's gRPC client waits for an absent application for ever, at the start and in every call.
	// A second connection shows whether it is there.
	target := unlimitedScheme + ":///" + a.parts.Config.ProxyApp
	watch, err := grpc.NewClient(target, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithIdleTimeout(0),
		grpc.WithContextDialer(dialContext))
	if err != nil {
		return nil, err
	}
	if !connects(ctx, watch) {
		return nil, errors.Join(errors.New("no gRPC server answers there"), watch.Close())
	}
	if err := probeGRPC(ctx, watch); err != nil {
		return nil, errors.Join(err, watch.Close())
	}
	client := abcicli.NewGRPCClient(target, true)
	client.SetLogger(logger)
	if err := client.Start(); err != nil {
		return nil, errors.Join(err, watch.Close())
	}
	go func() {
		defer watch.Close()
		for connects(ctx, watch) && ctx.Err() == nil {
			watch.WaitForStateChange(ctx, connectivity.Ready)
		}
		if ctx.Err() == nil {
			client.(interface{ StopForError(error) }).StopForError(errors.New("its gRPC server no longer answers"))
		}
	}()
	return client, nil
}

// connects makes one attempt.
func connects(ctx context.Context, conn *grpc.ClientConn) bool {
	for {
		state := conn.GetState()
		switch state {
		case connectivity.Ready:
			return true
		case connectivity.Idle:
			conn.Connect()
		case connectivity.TransientFailure, connectivity.Shutdown:
			return false
		}
		if !conn.WaitForStateChange(ctx, state) {
			return false
		}
	}
}

func dialContext(_ context.Context, address string) (net.Conn, error) { return cmtnet.Connect(address) }
