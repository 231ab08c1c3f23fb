# Each target first installs the Debian or Ubuntu packages that it lacks.
# Cargo runs as you; only apt-get and the lab go through sudo.

CARGO ?= cargo
TARGET := $(or $(CARGO_TARGET_DIR),target)
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
NEEDS := packaging/install-deps

.PHONY: bench build test test-as-root lint fuzz

build:
	@$(NEEDS) build
	$(CARGO) build --release --locked

# The end-to-end tests run the programs that the first command builds.
test:
	@$(NEEDS) build test
	$(CARGO) build --workspace --locked --bins --tests
ifeq ($(SUDO),)
	$(CARGO) test --workspace --locked --no-fail-fast
else
	$(CARGO) test --workspace --locked --no-fail-fast -- --skip as_root
	@echo "Left out, because they need root ('make test-as-root' runs them through sudo):"
	@$(CARGO) test --workspace --quiet --tests -- --list as_root | sed -n 's/^\(.*\): test$$/  \1/p'
endif

test-as-root:
	@$(NEEDS) build test
	$(CARGO) build --workspace --locked --bins --tests
	$(CARGO) test --workspace --locked --no-fail-fast --tests \
		--config 'target."cfg(unix)".runner="$(SUDO) env"' -- as_root

# BENCH passes arguments on, as in: make bench BENCH='rivals --vpp /usr/bin'
bench: build
	@$(NEEDS) bench
	$(TARGET)/release/bier-bench run --out $(TARGET)/bench $(BENCH)

lint:
	@$(NEEDS) build lint
	.ci/lint

# Ten minutes a target. `fuzz/run NAME` runs one.
fuzz:
	@$(NEEDS) build
	fuzz/run
