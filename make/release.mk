# What the first release promised. Both need this repository's history.
.PHONY: test-api test-upgrade

FIRST_RELEASE := 0cc5ad1
FIRST := bin/first-release

$(FIRST)/go.mod:
	mkdir -p $(FIRST)
	git archive $(FIRST_RELEASE) | tar -x -m -C $(FIRST)

$(FIRST)/oort: $(FIRST)/go.mod
	$(GO) build -C $(FIRST) -buildvcs=false -o oort ./cmd/node

bin/apidiff: tools/apidiff/go.mod tools/apidiff/go.sum
	$(GO) build -C tools/apidiff -o ../../$@ golang.org/x/exp/cmd/apidiff

# apidiff exits with 0 whatever it finds.
test-api: bin/apidiff $(FIRST)/go.mod
	cd $(FIRST) && ../apidiff -m -w ../first-release.api github.com/oortbft/oort
	bin/apidiff -m -incompatible bin/first-release.api github.com/oortbft/oort > bin/api-breaks.txt
	@if [ -s bin/api-breaks.txt ]; then cat bin/api-breaks.txt; echo "the exported API has changed in ways that break its users"; exit 1; fi

test-upgrade: $(FIRST)/oort
	OORT_FIRST_RELEASE="$(CURDIR)/$<" $(LONG_E2E) '^TestUpgrade'
