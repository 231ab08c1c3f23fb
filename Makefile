# Each target first installs the Debian or Ubuntu packages that it lacks.
# Cargo runs as you; only apt-get and the lab go through sudo.

CARGO ?= cargo
TARGET := $(or $(CARGO_TARGET_DIR),target)
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
NEEDS := packaging/install-deps
HOST = $(shell rustc --print host-tuple)

# Has cargo run what it built as root, with the given variables.
runner = --config 'target."cfg(unix)".runner="$(SUDO) env $(1)"'

.PHONY: bench bench-healing build deb demo soak test-asan test test-as-root test-pci lint fuzz

build:
	@$(NEEDS) build
	$(CARGO) build --release --locked

demo: build
	@$(NEEDS) demo
	@$(SUDO) $(TARGET)/release/bier-lab demo --svg $(TARGET)/tree.svg

deb: build
	@$(NEEDS) deb
	packaging/make-deb $(TARGET)/release $(TARGET)/deb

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
		$(call runner,) -- as_root

# DPDK's PCI drivers, on QEMU's NICs. PCI chooses cases, as in: make test-pci PCI='vmxnet3 lanes'
test-pci:
	@$(NEEDS) build pci
	packaging/unpack-guest $(TARGET)/guest
	$(CARGO) build --workspace --locked --bins --examples
	$(SUDO) $(TARGET)/debug/examples/pci $(TARGET)/guest $(PCI)

# The end-to-end tests, on a bierd built with AddressSanitizer. Sanitizers are unstable in rustc.
test-asan:
	@$(NEEDS) build test
	RUSTC_BOOTSTRAP=1 RUSTFLAGS=-Zsanitizer=address $(CARGO) build --locked -p bierd \
		--target $(HOST) --target-dir $(TARGET)/asan
	$(CARGO) build --workspace --locked --bins --tests
	$(CARGO) test --workspace --locked --test end_to_end \
		$(call runner,BIER_LAB_PATH=$(abspath $(TARGET))/asan/$(HOST)/debug)

# SOAK passes arguments on, as in: make soak SOAK='--minutes 60 --seed 7'
soak: build
	@$(NEEDS) test
	$(CARGO) run --locked --example soak \
		$(call runner,BIER_LAB_PATH=$(abspath $(TARGET))/release) -- $(SOAK)

# BENCH passes arguments on, as in: make bench BENCH='rivals --vpp /usr/bin'
bench: build
	@$(NEEDS) bench
	$(TARGET)/release/bier-bench run --out $(TARGET)/bench $(BENCH)

# What faults cost a stream. HEALING passes arguments on, as in: make bench-healing HEALING='--cuts 5'
bench-healing: build
	@$(NEEDS) test
	$(SUDO) $(TARGET)/release/bier-bench run healing $(HEALING)

lint:
	@$(NEEDS) build lint
	.ci/lint

# Ten minutes a target. `fuzz/run NAME` runs one.
fuzz:
	@$(NEEDS) build
	fuzz/run
