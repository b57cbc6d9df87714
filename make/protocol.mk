.PHONY: test-protocol experiments

SEEDS ?= 1
MATRIX_PACKAGES := $(addprefix ./protocol/,acast gather avss coin aba mvba caba acs)
EXPERIMENTS := coin rounds turpin-coan select cost

# Every primitive at every size under every scheduler and fault; `make test` samples the larger sizes.
test-protocol:
	$(GO) test -timeout 60m $(MATRIX_PACKAGES) -full -seeds $(SEEDS)

# Prints the tables of docs/paper.md and redraws their plots.
experiments: build
	set -e; for name in $(EXPERIMENTS); do bin/oort sim $$name --plot docs/img/$$name.svg; done
