package node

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

// appWait is how long an application in another process has to start listening.
var appWait = 15 * time.Second

// dialApp makes one of the four connections. The first also finds out which ABCI the application speaks.
func (n *Node) dialApp(ctx context.Context, first bool) (abcicli.Client, error) {
	deadline := time.Now().Add(appWait)
	for attempt := 0; ; attempt++ {
		client, err := n.startRemoteClient(ctx, first)
		if err == nil {
			return client, nil
		}
		if _, isFinal := errors.AsType[otherABCI](err); isFinal {
			return nil, fmt.Errorf("the application at %s cannot be used: %w", n.config.ProxyApp, err)
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("cannot reach the application at %s over %s (%w): start it first, or correct proxy_app and abci",
				n.config.ProxyApp, n.config.ABCI, err)
		}
		if attempt == 0 {
			n.logger.Info("waiting for the application", "address", n.config.ProxyApp, "for", appWait.String())
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (n *Node) startRemoteClient(ctx context.Context, first bool) (abcicli.Client, error) {
	logger := logging.Quiet(n.log("abci"))
	if n.config.ABCI == "socket" {
		if first {
			probe, err := probeSocket(ctx, n.config.ProxyApp)
			if err != nil {
				return nil, err
			}
			n.onClose(func() error { _ = probe.Close(); return nil }) // it is closed already if the node stopped during the probe
		}
		client := abcicli.NewSocketClient(n.config.ProxyApp, true)
		client.SetLogger(logger)
		return client, client.Start()
	}

	// CometBFT's gRPC client waits for an absent application for ever, at the start and in every call.
	// A second connection shows whether it is there. Without the scheme, gRPC would look "tcp://…" up in DNS.
	target := "passthrough:///" + n.config.ProxyApp
	watch, err := grpc.NewClient(target, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithIdleTimeout(0),
		grpc.WithContextDialer(func(_ context.Context, address string) (net.Conn, error) { return cmtnet.Connect(address) }))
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
