.PHONY: test-simulator soak harm scale test-race

RUNS ?= 20000
SEED ?= 1

# The simulator's scenarios that take hundreds of heights, or blocks of tens of megabytes.
SLOW_SCENARIOS = $(shell sed -n 's/^func \(Test[A-Za-z]*\).*/\1/p' internal/simulation/enginesim/*_long_test.go | paste -sd '|')
test-simulator:
	GOGC=300 $(GO) test -tags long -count=1 -timeout 30m -run '^($(SLOW_SCENARIOS))$$' ./internal/simulation/enginesim

soak: build
	GOGC=400 bin/oort sim --seed $(SEED) --runs $(RUNS)

# Prints the table of docs/security.md, and fails if a strategy does more harm than is allowed.
harm: build
	GOGC=300 bin/oort sim harm $(HARM)

# Prints the figures of docs/performance.md for 150 validators.
scale: build
	bin/oort sim scale $(SCALE)

test-race:
	$(GO) test -race -timeout 40m ./app/... ./consensus/... ./internal/evidence ./internal/statesync ./mempool ./node/... ./p2p/... ./testnet/...
