# `make help` lists the targets. Building and testing need only Go.

GO      ?= go
PREFIX  ?= /usr/local
LISTEN  ?= 127.0.0.1:5300
VERSION ?= $(shell sed -n 's/^var version = "\(.*\)"/\1/p' internal/cli/version.go)

# The property tests draw the same cases each time. RAPID_SEED=0 draws new ones, and RAPID_CHECKS more.
export RAPID_SEED ?= 1

FUZZ     ?= .
FUZZTIME ?= 1m

SEEDS ?= 1-200
PEERS ?= unbound,kresd,pdns,bind

# The folder of the resolvers to compare with: the newest, which are installed at first use, or /usr/sbin for the host's.
PEER_DIR   ?= $$(test/lab/newest-peers)
WITH_PEERS  = peers=$(PEER_DIR) && PATH='$(CURDIR)/bin':"$$peers:$$PATH"

ENGINE ?= docker
IMAGE  ?= sotto
ARCHES ?= amd64 arm64

PLATFORMS ?= linux/amd64 linux/arm64 linux/arm darwin/amd64 darwin/arm64 freebsd/amd64 windows/amd64 windows/arm64
LINT      ?= $(GO) run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
NFPM      ?= $(GO) run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.43.1

BUILD = CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-s -w -X github.com/sottodns/sotto/internal/cli.version=$(VERSION)'

# Make tracks the sources itself, so that `sudo make install` after `make` has no need of Go.
# The folders are among them, so that it notices a removed file.
SOURCES := Makefile go.mod go.sum $(shell find $(filter-out bin/ dist/ docs/ test/,$(wildcard */)) \
	-name testdata -prune -o ! -name '*_test.go' -print)

.PHONY: all demo run test fuzz lint bench stress wait worlds install uninstall dist image clean help
.DELETE_ON_ERROR:

all: bin/sotto bin/share/sotto.1 ## build bin/sotto, its man page and its completions

bin/sotto: $(SOURCES)
	$(BUILD) -o $@ ./cmd/sotto
	@touch $@

bin/sotto-testclock: $(SOURCES)
	$(BUILD) -tags testclock -o $@ ./cmd/sotto
	@touch $@

bin/share/sotto.1: $(SOURCES)
	GOOS= GOARCH= CGO_ENABLED=0 $(GO) run -trimpath ./deploy/manual $(@D)

demo: bin/sotto ## show sealed queries, covert records and private algorithms, on loopback
	bin/sotto demo

run: bin/sotto ## run a resolver with the default settings on 127.0.0.1:5300, or on LISTEN
	bin/sotto serve -c /dev/null --listen $(LISTEN)

# With the build's own flags, the tests reuse what it has compiled. Vetting is for lint.
test: ## run the tests
	CGO_ENABLED=0 $(GO) test -trimpath -vet=off ./...

# A target is named FOLDER:FUNCTION. Go fuzzes one at a time, and a failure does not stop the rest.
fuzz: ## fuzz each target that matches FUZZ (all) for FUZZTIME (1m)
	@targets=$$(grep -r --include='*_test.go' '^func Fuzz' * | sed 's|/[^/:]*:func \([^(]*\).*|:\1|' | sort | grep -E -e '$(FUZZ)') || \
		{ echo 'FUZZ=$(FUZZ) matches no target; they have names such as dnswire:FuzzParse' >&2; exit 1; }; \
	failed=; for target in $$targets; do echo "== $$target"; \
		CGO_ENABLED=0 $(GO) test -trimpath -vet=off -run '^$$' -fuzz "^$${target#*:}\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 100x \
			"./$${target%:*}" || failed="$$failed $$target"; \
	done; [ -z "$$failed" ] || { echo "failed:$$failed" >&2; exit 1; }

lint: ## check format, and run go vet and golangci-lint
	@! gofmt -l . | sed 's/$$/: run gofmt -w/' | grep .
	$(GO) vet ./...
	$(GO) vet -tags interop,testclock ./...
	$(LINT) run --build-tags interop,testclock ./...

bench: bin/sotto ## compare with the newest peers; BENCH holds options (test/lab/README.md)
	$(WITH_PEERS) test/lab/lab bench --json $(BENCH) >bin/bench.json
	test/lab/lab report bin/bench.json

stress: bin/sotto ## judge sotto under floods and faults, beside them; STRESS holds options
	$(WITH_PEERS) test/lab/lab stress --json --rounds 5 $(STRESS) >bin/stress.json

wait: bin/sotto ## time new names from distant servers, beside them; WAIT holds options
	$(WITH_PEERS) test/lab/lab wait --json $(WAIT) >bin/wait.json

worlds: bin/sotto ## look for what PEERS resolve and sotto does not, in SEEDS; WORLDS holds options (test/worlds/README.md)
	$(WITH_PEERS) CGO_ENABLED=0 $(GO) run -trimpath ./test/worlds -seeds $(SEEDS) -peers $(PEERS) $(WORLDS)

install: all ## install under PREFIX (/usr/local), within DESTDIR; starts nothing
	deploy/install.sh install '$(PREFIX)' '$(DESTDIR)'

uninstall: ## remove what install made, but for the settings
	deploy/install.sh uninstall '$(PREFIX)' '$(DESTDIR)'

dist: bin/share/sotto.1 ## make archives for PLATFORMS, and deb and rpm packages, in dist/
	rm -rf dist
	for p in $(PLATFORMS); do GOOS=$${p%/*} GOARCH=$${p#*/} GOARM=7 $(BUILD) -o dist/$$p/ ./cmd/sotto || exit; done
	NFPM='$(NFPM)' deploy/dist.sh $(VERSION) $(PLATFORMS)

# Podman's own format has no health check.
image: ## build the container image as IMAGE:ARCH for ARCHES, with ENGINE; IMAGE_FLAGS holds options
	for a in $(ARCHES); do BUILDAH_FORMAT=docker $(ENGINE) build --platform linux/$$a --tag $(IMAGE):$$a \
		--build-arg BUILDER_PLATFORM=linux/$$(uname -m | sed 's/x86_64/amd64/; s/aarch64/arm64/') $(IMAGE_FLAGS) . || exit; done

clean: ## remove bin/ and dist/
	rm -rf bin dist

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' Makefile
