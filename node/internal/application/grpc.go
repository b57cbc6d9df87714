package application

import "google.golang.org/grpc/resolver"

// gRPC takes answers of at most 4 MiB, and one to PrepareProposal is as large as a block. CometBFT's client
// has no options, but a resolver can lift the limit for the addresses of its scheme.
const (
	unlimitedScheme = "oort-abci"
	unlimitedConfig = `{"methodConfig": [{"name": [{}], "maxResponseMessageBytes": 2147483647}]}`
)

func init() { resolver.Register(unlimited{}) }

// unlimited hands the address to the dialer as it is.
type unlimited struct{}

func (unlimited) Scheme() string                        { return unlimitedScheme }
func (unlimited) ResolveNow(resolver.ResolveNowOptions) {}
func (unlimited) Close()                                {}

func (u unlimited) Build(
	target resolver.Target, conn resolver.ClientConn, _ resolver.BuildOptions,
) (resolver.Resolver, error) {
	return u, conn.UpdateState(resolver.State{
		Addresses:     []resolver.Address{{Addr: target.Endpoint()}},
		ServiceConfig: conn.ParseServiceConfig(unlimitedConfig),
	})
}
