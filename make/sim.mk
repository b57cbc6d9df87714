.PHONY: soak harm fuzz test-race

RUNS ?= 20000
SEED ?= 1
FUZZTIME ?= 10s

soak: build
	bin/oort sim --seed $(SEED) --runs $(RUNS)

# Prints the table of docs/security.md, and fails if a strategy does more harm than is allowed.
harm: build
	bin/oort sim harm $(HARM)

# Go fuzzes one target at a time.
fuzz:
	@set -e; $(GO) list -f '{{.ImportPath}} {{.Dir}}' ./... | while read -r package dir; do \
		for target in $$(cat "$$dir"/*_test.go 2>/dev/null | sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p'); do \
			echo "$$package $$target"; \
			$(GO) test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) "$$package"; \
		done; \
	done

test-race:
	$(GO) test -race -timeout 40m ./app/... ./consensus/... ./internal/evidence ./internal/statesync ./mempool ./node/... ./p2p/... ./testnet/...
