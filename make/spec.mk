# spec/README.md says what these show. They need Node.js.
.PHONY: test-spec spec-traces spec-testdata

SPEC_SEED ?= 1
SPEC_RUNS ?= 200
SPEC_TRACES := $(CURDIR)/bin/spec-traces
QUINT := cd spec && node_modules/.bin/quint
QUINT_FLAGS = --backend typescript --seed $(SPEC_SEED)
SEARCH = $(QUINT) run search.qnt $(QUINT_FLAGS) --step likelyStep --invariant agreement --verbosity 1

test-spec: spec-traces
	$(SEARCH) --init initWithoutClosingPrecommit --max-steps 12 --max-samples 2000 2>&1 | grep '^\[violation\]'
	$(GO) test -count=1 ./spec/conformance -traces $(SPEC_TRACES)

# Runs the attacks and the random search, and keeps their traces.
spec-traces: npm
	cd spec && npm ci --ignore-scripts --no-audit --no-fund --loglevel error
	rm -rf $(SPEC_TRACES) && mkdir -p $(SPEC_TRACES)
	$(QUINT) test attacks.qnt $(QUINT_FLAGS) --max-samples 1 --out-itf '$(SPEC_TRACES)/{test}.itf.json'
	$(SEARCH) --max-steps 26 --max-samples $(SPEC_RUNS) --n-traces $(SPEC_RUNS) \
		--out-itf '$(SPEC_TRACES)/random{seq}.itf.json'

# Renews the few traces that `make test` replays.
spec-testdata:
	$(MAKE) spec-traces SPEC_RUNS=20
	rm -f spec/conformance/testdata/*.gz
	set -e; cd $(SPEC_TRACES); for trace in *FailsTest.itf.json random*.itf.json; do \
		gzip -9n < $$trace > $(CURDIR)/spec/conformance/testdata/$$trace.gz; \
	done
