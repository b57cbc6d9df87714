package application

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtnet "github.com/cometbft/cometbft/libs/net"
	"github.com/cometbft/cometbft/libs/protoio"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/emptypb"
)

// ABCI has no message that tells its version, and the versions agree on enough for a chain to start and
// then fail. These probes tell them apart without a call that reaches the application's logic.

// probeWait is how long an application may take to echo before it is given the benefit of the doubt.
const probeWait = 5 * time.Second

// An otherABCI is a version that Oort does not speak.
type otherABCI struct {
	name        string
	grpcService string
	// poison is a field of a request that only this version knows, and cannot decode. The others skip it.
	poison []byte
}

func (o otherABCI) Error() string {
	return fmt.Sprintf("it speaks the ABCI of %s, and Oort that of CometBFT v0.38 to v0.40: build it on one of those",
		o.name)
}

func field(number protowire.Number, content []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), content)
}

var otherABCIs = []otherABCI{
	// A begin_block that ends within a tag.
	{"CometBFT v0.37 or older", "tendermint.abci.ABCIApplication", field(7, []byte{0x80})},
	// An init_chain with a validator whose pub_key_type is a number.
	{"CometBFT v1", "cometbft.abci.v1.ABCIService", field(5, field(4, []byte{4<<3 | byte(protowire.VarintType), 0}))},
}

// probeSocket returns an otherABCI, or why nothing answers. Otherwise it returns its connection, which
// must stay open: some servers stop when any connection closes.
func probeSocket(ctx context.Context, address string) (conn net.Conn, err error) {
	conn, err = cmtnet.Connect(address)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := conn.SetDeadline(time.Now().Add(probeWait)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	answers := protoio.NewDelimitedReader(bufio.NewReader(conn), 1<<10)
	for i, version := range slices.Concat([]otherABCI{{}}, otherABCIs) {
		// Of several requests in one message the last counts, so this is an echo, and then a flush.
		echo, flush := slices.Concat(version.poison, field(1, field(1, []byte("?")))), field(2, nil)
		_, err := conn.Write(protowire.AppendBytes(protowire.AppendBytes(nil, echo), flush))
		var echoed, flushed abci.Response
		if err == nil {
			_, err = answers.ReadMsg(&echoed)
		}
		if err == nil && echoed.GetEcho() != nil {
			_, err = answers.ReadMsg(&flushed)
			if err == nil {
				continue
			}
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
		_ = conn.Close()
		if i == 0 || ctx.Err() != nil {
			return nil, errors.New("it takes the connection but does not echo, " +
				"as a gRPC server or Tendermint v0.34's would")
		}
		return nil, version
	}
	return conn, nil
}

// probeGRPC returns an otherABCI, or says that the server has no ABCI at all.
func probeGRPC(ctx context.Context, conn *grpc.ClientConn) error {
	serves := func(service string) bool {
		ctx, cancel := context.WithTimeout(ctx, probeWait)
		defer cancel()
		return status.Code(conn.Invoke(ctx, "/"+service+"/Echo", &emptypb.Empty{},
			&emptypb.Empty{})) != codes.Unimplemented
	}
	if serves("tendermint.abci.ABCI") {
		return ctx.Err()
	}
	for _, version := range otherABCIs {
		if serves(version.grpcService) {
			return version
		}
	}
	return errors.New("the gRPC server there does not serve the ABCI of CometBFT v0.38 to v0.40")
}
