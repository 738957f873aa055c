# make demo     build, then play an incident on loopback; ARGS=--stay leaves it running
# make build    build bin/crosspatch
# make test     run every test under the race detector
# make soak     keep two systems busy for 30 minutes, or SOAK=2h, and look for leaks
# make fuzz     run each fuzz target for two minutes, or FUZZTIME=10s
# make bench    measure real servers for about three minutes; ARGS=-h lists the options
# make deb      build a Debian package in dist/
# make lint     run golangci-lint
#
# Each installs the Debian packages that it lacks, and says so.

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PACKAGES ?= ./...
SOAK ?= 30m
FUZZTIME ?= 2m

# The voice codecs are C libraries.
export CGO_ENABLED = 1

.PHONY: bench bench-packages build deb deb-packages demo fuzz test soak lint check-go build-packages test-packages

build: build-packages
	go build -ldflags '-X main.version=$(VERSION)' -o bin/crosspatch ./cmd/crosspatch

demo: build
	bin/crosspatch demo $(ARGS)

test: test-packages
	go test -race -vet=off $(PACKAGES)

soak: build-packages
	go test -v -count=1 -timeout=0 ./test/soak -soak=$(SOAK)

fuzz: build-packages
	scripts/fuzz $(FUZZTIME) $(PACKAGES)

bench: bench-packages build
	go run ./test/bench -server bin/crosspatch $(ARGS)

lint: build-packages
	scripts/golangci-lint run $(PACKAGES)

deb: deb-packages build
	packaging/build-deb bin/crosspatch

check-go:
	@scripts/check-go

bench-packages build-packages deb-packages test-packages: check-go
	@scripts/install-packages $(@:-packages=)
