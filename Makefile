export CGO_ENABLED = 0

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
IMAGE ?= kube-audits:dev
PLATFORM ?= linux/amd64
CONTAINERS ?= $(shell command -v docker >/dev/null && echo docker || echo podman)
LDFLAGS = -X kubeaudits.io/kube-audits/pkg/version.release=$(VERSION)

.PHONY: bench chaos build run test e2e e2e-node verify generate dist verify-dist image verify-image clean

build: ## Write bin/kube-audits and bin/kubectl-audits
	go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...
	ln -sf kubectl-audits bin/kubectl_complete-audits

run: build ## Serve the sample logs with no cluster; ARGS adds flags
	mkdir -p .data && { test -f .data/seal.key || bin/kube-audits keygen .data/seal.key; }
	bin/kube-audits standalone --data-dir .data --archive file:.data/archive --seal-key-file .data/seal.key --seal-interval 5s --seal-existing \
		--import artifacts/sample-audit.jsonl --import artifacts/sample-incident.jsonl.gz $(ARGS)

test: ## Unit and integration tests, on the real embedded ClickHouse
	go test ./...
	node --test pkg/console/test/*.test.js

e2e: build ## Tests against a real kube-apiserver and in a real browser; ARGS goes to go test
	hack/e2e.sh $(ARGS)

e2e-node: build ## As root on Debian: the image and the chart on a real kubelet, under faults
	VERSION='$(VERSION)' hack/e2e-node.sh $(ARGS)

chaos: ## On Linux: 100 random faults for each layout, under checked clients; ARGS='-seeds 7 -faults 20' changes them
	hack/chaos.sh -seeds 1 -faults 100 -longest 18s -patches 10 $(ARGS)

bench: build ## Compare with VictoriaLogs; ARGS='-help' lists the options
	hack/bench.sh $(ARGS)

verify: ## Formatting, lint, types, generated code, go.mod and the promised Go API
	hack/lint.sh
	hack/verify-codegen.sh
	hack/verify-console.sh
	hack/verify-api.sh
	for module in . hack/tools hack/collector; do go -C $$module mod tidy -diff || exit 1; done

generate: ## Regenerate deepcopy, OpenAPI and the clientset
	hack/update-codegen.sh

dist: ## Write archives and checksums to dist/; PLATFORMS=linux/amd64 limits them
	VERSION='$(VERSION)' hack/dist.sh

verify-dist: ## After make dist: try the archive, go install and the clientset outside the checkout
	hack/verify-dist.sh

image: ## Build IMAGE for PLATFORM, with Docker or podman; BUILD_ARGS adds flags
	$(CONTAINERS) build --platform $(PLATFORM) --build-arg VERSION='$(VERSION)' --tag $(IMAGE) $(BUILD_ARGS) .

verify-image: build ## After make image, on Linux: run it behind a real kube-apiserver, kill it, and find its data again
	IMAGE=$(IMAGE) CONTAINERS=$(CONTAINERS) hack/e2e.sh -tags e2e,image -run TestTheImage $(ARGS)

clean:
	rm -rf bin dist
