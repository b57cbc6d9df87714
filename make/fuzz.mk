.PHONY: fuzz test-fuzz

# For example: make fuzz FUZZ='./p2p/... ./mempool' FUZZTIME=30s FUZZFLAGS=-test.parallel=1
FUZZ ?= ./...
FUZZTIME ?= 10s

# `go test -fuzz` would link once for each target, and compile every dependency again to measure its coverage.
# What a target finds goes to testdata/fuzz beside it, where `make test` replays it.
fuzz:
	@set -e; for dir in $$($(GO) list -f '{{.Dir}}' $(FUZZ)); do \
		targets=$$(cat "$$dir"/*_test.go 2>/dev/null | sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p'); \
		[ -n "$$targets" ] || continue; \
		package=$${dir#$(CURDIR)/}; work="$(CURDIR)/bin/fuzz/$$package"; \
		$(GO) test -c -vet=off $(STRIPPED) -gcflags './...=-d=libfuzzer' -o "$$work/test" "$$dir"; \
		for target in $$targets; do \
			(cd "$$dir" && "$$work/test" -test.run '^$$' -test.fuzz "^$$target\$$" -test.fuzztime $(FUZZTIME) \
				-test.fuzzminimizetime 20x -test.fuzzcachedir "$$work/corpus" $(FUZZFLAGS)) > "$$work/log" 2>&1 || \
				{ cat "$$work/log"; exit 1; }; \
			echo "ok $$package $$target $$(sed -n 's/.*execs: \([0-9]*\).*/\1/p' "$$work/log" | tail -1) inputs"; \
		done; \
		rm "$$work/test"; \
	done

# A count, since Go can report the end of a time limit as a failure.
test-fuzz:
	$(MAKE) fuzz FUZZTIME=2000x
