# What earlier releases promised. Both targets need this repository's history.
.PHONY: test-api test-upgrade

RELEASES := 0cc5ad1 18ea1c3
RELEASE_DIRS := $(RELEASES:%=bin/release-%)

.PRECIOUS: bin/release-%/go.mod
bin/release-%/go.mod:
	mkdir -p $(@D)
	git archive $* | tar -x -m -C $(@D)

bin/release-%/oort: bin/release-%/go.mod
	$(GO) build -C $(@D) -buildvcs=false -o oort ./cmd/node

bin/apidiff: tools/apidiff/go.mod tools/apidiff/go.sum
	$(GO) build -C tools/apidiff -o ../../$@ golang.org/x/exp/cmd/apidiff

bin/release-%.api: bin/release-%/go.mod bin/apidiff
	cd $(<D) && ../apidiff -m -w ../$(@F) github.com/oortbft/oort

# apidiff exits with 0 whatever it finds. It also counts the new release number, which breaks nobody.
test-api: $(RELEASE_DIRS:%=%.api)
	set -e; for api in $^; do bin/apidiff -m -incompatible $$api github.com/oortbft/oort; done > bin/api-changes.txt
	sed '/node\.Version: value changed/d' bin/api-changes.txt > bin/api-breaks.txt
	@if [ -s bin/api-breaks.txt ]; then cat bin/api-breaks.txt; echo "the exported API has changed in ways that break its users"; exit 1; fi

test-upgrade: $(RELEASE_DIRS:%=%/oort)
	OORT_RELEASES="$$(for binary in $^; do printf '%s:' "$(CURDIR)/$$binary"; done)" $(LONG_E2E) '^TestUpgrade'
