# docs/network.md says what these show.
.PHONY: test-netns test-slow-path

# Needs iproute2, nftables and nsenter, but not root. Skips, saying why, where namespaces cannot be made.
test-netns:
	$(GO) test -tags long -count=1 -v -parallel 6 -timeout 20m ./e2e/netns

test-slow-path:
	$(GO) test -tags long -count=1 -v -run '^TestAPathWithFiveSecondsOfDelay' ./p2p
