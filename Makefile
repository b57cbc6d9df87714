GO ?= go
LINT := bin/golangci-lint

.PHONY: build install testnet test lint clean

build:
	$(GO) build -o bin/oort ./cmd/oort

install:
	$(GO) build -o "$(or $(GOBIN),$(shell $(GO) env GOBIN),$(shell $(GO) env GOPATH)/bin)/oort" ./cmd/oort

# For example: make testnet ARGS='-n 7 --delay 50ms --load'
testnet: build
	bin/oort testnet up $(ARGS)

test:
	$(GO) test ./...

lint: $(LINT)
	$(GO) vet ./...
	$(LINT) run ./...
	set -e; for module in $(dir $(wildcard examples/*/go.mod)); do (cd $$module && "$(CURDIR)/$(LINT)" run ./...); done

$(LINT): tools/go.mod tools/go.sum
	$(GO) build -C tools -o ../$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

clean:
	rm -rf bin dist

# Longer suites, one file each.
include $(wildcard make/*.mk)
