.PHONY: dist test-dist

PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
VERSION = $(shell sed -n 's/^const Version = "\(.*\)"/\1/p' node/version.go)

# Static archives, with their checksums in dist/SHA256SUMS.
dist:
	rm -rf dist
	set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*} arch=$${platform#*/}; name=oort_$(VERSION)_$${os}_$${arch}; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch $(GO) build -trimpath -ldflags '-s -w' -o dist/$$name/oort ./cmd/oort; \
		cp -R docs $(wildcard README.md LICENSE NOTICE) dist/$$name; \
		tar -C dist -czf dist/$$name.tar.gz $$name; \
		rm -r dist/$$name; \
	done
	cd dist && $(if $(shell command -v sha256sum),sha256sum,shasum -a 256) *.tar.gz > SHA256SUMS

# Tries the archive, a fresh clone and a module that imports Oort, all outside this checkout.
test-dist:
	$(GO) test -tags long -count=1 -timeout 40m -v ./cmd/internal/cli -run TestOutsideTheCheckout
