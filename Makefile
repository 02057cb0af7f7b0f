GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := $(CURDIR)/bin/golangci-lint-$(GOLANGCI_LINT_VERSION)
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
PLATFORMS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
FUZZTIME ?= 3m
DIST := dist
# The race detector needs a C compiler, except on macOS.
RACE := $(shell [ "$$(go env CGO_ENABLED)" = 1 ] || [ "$$(go env GOOS)" = darwin ] && echo -race)

.PHONY: build run cluster test test-json test-386 lint fuzz kills limits soak bench bench-server bench-durable bench-release dist

build:
	go build -o bin/ ./restserver/cmd/...

# Pass flags as in: make run ARGS="--slots 100"
run: build
	@exec bin/cacherd --console $(ARGS)

cluster: build
	@exec examples/cluster/run.sh bin/cacherd

test:
	go test $(RACE) -timeout 20m ./...
	go test $(RACE) -cpu 8 ./cacher
	cd e2e/browser && go test $(RACE) ./...
	@[ -n "$(RACE)" ] || echo "SKIPPED: the race detector, as there is no C compiler."
	@command -v redis-server >/dev/null || echo "SKIPPED: the tests of the Redis store, as redis-server is not installed."
	@command -v node >/dev/null || echo "SKIPPED: the tests of the Node receiver, as node is not installed."
	@command -v python3 >/dev/null || echo "SKIPPED: the tests of the Python receiver, as python3 is not installed."
	@command -v "$${CHROMIUM:-chromium}" >/dev/null || echo "SKIPPED: the tests of the console, as chromium is not installed and CHROMIUM names no other."

# Go 1.27 has a new encoding/json, and values must come back whole with that too.
test-json:
	GOTOOLCHAIN=go1.27.5 go test -short ./cacher ./durable ./internal/memstore/... ./restserver ./restserver/client ./restserver/internal/backup ./restserver/internal/wire

# EMULATOR is for a kernel that runs no 32-bit programs.
test-386:
	GOARCH=386 go test -timeout 5m -exec "$(EMULATOR)" ./cacher/... ./clocktest ./internal/budget ./internal/journal

lint: $(GOLANGCI_LINT)
	go build ./...
	$(GOLANGCI_LINT) run ./...
	cd bench && go build ./... && $(GOLANGCI_LINT) run ./...
	cd e2e/browser && $(GOLANGCI_LINT) run ./...

$(GOLANGCI_LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
	mv bin/golangci-lint $@

fuzz:
	go test ./cacher -run '^$$' -fuzz FuzzReadSnapshot -fuzztime $(FUZZTIME)
	go test ./restserver/internal/wire -run '^$$' -fuzz FuzzParseArgs -fuzztime $(FUZZTIME)
	go test ./restserver/internal/wire -run '^$$' -fuzz FuzzNestedArgs -fuzztime $(FUZZTIME)
	go test ./internal/journal -run '^$$' -fuzz FuzzRead -fuzztime $(FUZZTIME)
	go test ./internal/memstore -run '^$$' -fuzz FuzzReplay -fuzztime $(FUZZTIME)
	go test ./internal/memstore/codec -run '^$$' -fuzz FuzzItemParser -fuzztime $(FUZZTIME)

kills:
	go test ./e2e -tags long -run '^TestKills$$' -count 1 -v
	go test ./durable -run Killed -count 1 -v -kills 200 -timeout 30m
	go test ./examples/unpaid ./examples/presence -run Killed -count 1 -v -kills 50

limits:
	go test ./e2e -tags long -run '^TestLimit' -count 1 -v

soak:
	go test ./e2e -tags long -run '^TestSoak' -count 1 -v

# As in: make bench ARGS="-trace /path/to/oltp.gz hits"
bench:
	cd bench && go run ./library $(ARGS)

# Needs wrk, redis-server and webdis. As in: make bench-server ONLY=Backup
bench-server:
	cd bench && go test ./server -run '^$$' -bench '$(or $(ONLY),.)' -benchtime 1x -timeout 60m

# Needs redis-server, and for ONLY=Queues Postgres.
bench-durable:
	cd bench && go test ./durable -run '^$$' -bench '$(or $(ONLY),.)' -benchtime 1x -timeout 30m

# Needs redis-server, Linux, and the last release in the clone's history.
bench-release:
	cd bench && go test ./release -run '^$$' -bench '$(or $(ONLY),.)' -benchtime 1x -timeout 60m

dist:
	rm -rf $(DIST)
	set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*} arch=$${platform#*/}; name=cacherkit-$(VERSION)-$$os-$$arch; echo $$name; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch go build -trimpath -o $(DIST)/$$name/ \
			-ldflags "-s -w -X github.com/cacherkit/cacherkit/restserver/internal/version.stamped=$(VERSION)" ./restserver/cmd/...; \
		cp -R restserver/cmd/README.md LICENSE docs examples $(DIST)/$$name/; \
		tar -C $(DIST) -czf $(DIST)/$$name.tar.gz $$name; rm -r $(DIST)/$$name; \
	done
