.PHONY: soak harm test-race

RUNS ?= 20000
SEED ?= 1

soak: build
	bin/oort sim --seed $(SEED) --runs $(RUNS)

# Prints the table of docs/security.md, and fails if a strategy does more harm than is allowed.
harm: build
	bin/oort sim harm $(HARM)

test-race:
	$(GO) test -race -timeout 40m ./app/... ./consensus/... ./internal/evidence ./internal/statesync ./mempool ./node/... ./p2p/... ./testnet/...
