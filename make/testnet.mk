# Suites that run real processes for minutes. docs/chaos.md says what each shows.
.PHONY: bench test-chaos test-chaos-full test-recovery test-dashboard

LONG_E2E = $(GO) test -tags long -count=1 -v -timeout 90m ./e2e -run

# For example: make bench BENCH='--case latency-4 --duration 5s'
bench: build
	$(GO) build -o bin/cometbft github.com/cometbft/cometbft/cmd/cometbft
	bin/oort bench $(BENCH)

test-chaos:
	$(LONG_E2E) '^TestScenariosBriefly$$'

test-chaos-full:
	$(LONG_E2E) '^TestScenariosInFull$$'

test-recovery:
	$(LONG_E2E) '^TestRecovery'

# Needs Node.js, and Chromium on the PATH or in $CHROMIUM.
test-dashboard: build
	cd e2e/dashboard && npm ci --no-audit --no-fund && node --test dashboard.test.mjs
