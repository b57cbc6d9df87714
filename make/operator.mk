.PHONY: test-manual test-monitoring test-postgres test-abci-versions test-memory bench-idle

# Runs the commands of docs/operating.md as an ordinary user. Needs Linux, bash and curl.
test-manual:
	$(GO) test -tags long -count=1 -timeout 20m -v ./e2e -run '^TestTheManual'

# Needs promtool, which comes with Prometheus.
test-monitoring:
	$(GO) test -tags long -count=1 -v ./e2e -run '^TestPromtool'

# Starts a PostgreSQL server of its own, on loopback. Needs Linux, and PostgreSQL's initdb and pg_ctl.
test-postgres:
	$(GO) test -tags long -count=1 -v ./node/internal/index -run '^TestPostgreSQL'

# Fetches and builds the example applications of CometBFT v0.37 and v1.
test-abci-versions:
	$(GO) test -tags long -count=1 -timeout 30m -v ./e2e -run '^TestAnApplicationOnAnotherABCI'

# Takes one node to height 75,000. Needs Linux.
test-memory:
	$(GO) test -tags long -count=1 -timeout 60m -v ./e2e -run '^TestResidentMemory'

# The CPU time of four idle nodes with empty blocks off, beside CometBFT's. Needs Linux.
bench-idle:
	$(GO) test -tags long -run '^$$' -bench '^BenchmarkIdleCPU$$' -benchtime 2x ./e2e
