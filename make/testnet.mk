# Suites that run real processes for minutes. docs/chaos.md says what each shows.
.PHONY: bench test-chaos test-chaos-full test-chaos-apps test-chaos-random chaos-cosmos test-recovery test-dashboard

LONG_E2E = $(GO) test -tags long -count=1 -v -timeout 90m ./e2e -run

# For example: make bench BENCH='--case latency-4 --duration 5s'
bench: build
	$(GO) build -o bin/cometbft github.com/cometbft/cometbft/cmd/cometbft
	bin/oort bench $(BENCH)

test-chaos:
	$(LONG_E2E) '^Test(ScenariosBriefly|FaultsTakeEffect)$$'

test-chaos-full:
	$(LONG_E2E) '^TestScenariosInFull$$'

test-chaos-apps:
	$(LONG_E2E) '^TestPlanted'

test-chaos-random:
	$(LONG_E2E) '^TestFiftyRandomRuns$$'

# The example SDK chain under random faults, with bank transfers. For example: make chaos-cosmos CHAOS='--runs 5'
chaos-cosmos: build chaind
	$(GO) build -C examples/cosmos -o ../../bin/chaosbank ./cmd/chaosbank
	bin/oort chaos random $(CHAOS) \
		--app-cmd 'CHAIND_CHAIN_ID={chain_id} bin/chaind start --with-comet=false --grpc.enable=false --minimum-gas-prices 0stake --address {addr} --home {dir}' \
		--genesis-cmd 'bin/chaosbank genesis' \
		--senders 8 --txs-cmd 'bin/chaosbank transfers {chain_id} {sender}'

test-recovery:
	$(LONG_E2E) '^TestRecovery'

# Needs Node.js, and Chromium on the PATH or in $CHROMIUM.
test-dashboard: build
	cd e2e/dashboard && npm ci --no-audit --no-fund && node --test dashboard.test.mjs
