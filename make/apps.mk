# Other people's software on Oort. docs/cosmos.md and docs/ibc.md say what these show.
.PHONY: interchaind ibc test-sdk test-app-mempool test-cometbft bench-sdk bench-merge

APPS_TEST = $(GO) test -tags long -count=1 -v -timeout 30m ./e2e/apps
COMETBFT := github.com/cometbft/cometbft
STRIPPED := -ldflags '-s -w'
PAIRS ?= 2

# The first build downloads and compiles Cosmos SDK 0.53 and ibc-go.
interchaind:
	$(GO) build -C examples/interchain $(STRIPPED) -o ../../bin/interchaind ./cmd/interchaind

ibc: build interchaind npm
	cd examples/interchain/relayer && npm ci --ignore-scripts --no-audit --no-fund --loglevel error
	$(APPS_TEST) -run '^TestIBC$$'

test-sdk: build interchaind
	$(APPS_TEST) -run '^TestSDK'

test-app-mempool: build
	$(APPS_TEST) -run '^TestOwnMempool'

test-cometbft:
	$(GO) build $(STRIPPED) -o bin/cometbft-e2e-runner $(COMETBFT)/test/e2e/runner
	$(GO) test $(STRIPPED) -vet=off -c -o bin/cometbft-e2e.test $(COMETBFT)/test/e2e/tests
	$(APPS_TEST) -run '^TestCometBFTsOwnSuite$$'

bench-sdk: build interchaind
	$(APPS_TEST) -run '^$$' -bench '^BenchmarkSDKTransfers$$' -benchtime 1x

bench-merge: build
	$(GO) build $(STRIPPED) -o bin/abci-cli $(COMETBFT)/abci/cmd/abci-cli
	$(APPS_TEST) -run '^$$' -bench '^BenchmarkMergeCheck$$' -benchtime $(PAIRS)x
