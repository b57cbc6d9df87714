.PHONY: chaind cosmos test-cosmos test-cosmjs npm

COSMOS_HOME ?= bin/cosmos-home
MODE ?= in-process

# The first build downloads and compiles the Cosmos SDK.
chaind:
	$(GO) build -C examples/cosmos -o ../../bin/chaind ./cmd/chaind

# Runs the example SDK chain on Oort. MODE=standalone runs the engine in a process of its own.
cosmos: build chaind
	examples/cosmos/start.sh bin $(COSMOS_HOME) $(MODE)

test-cosmos: build chaind
	$(GO) test -C examples/cosmos -count=1 -timeout 30m -v .

test-cosmjs: build npm
	cd examples/cosmjs && npm ci --no-audit --no-fund && npm test

# The examples need Node.js 20.14 or later; as root on Debian this installs it.
npm:
	@command -v npm >/dev/null || (apt-get update && apt-get install -y --no-install-recommends nodejs npm) || \
		{ echo "this needs Node.js and npm: install them and run it again"; exit 1; }
