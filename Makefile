PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
STUBS := build/stubs

.SECONDARY:
.PHONY: demo test lint ui flash bench soak docs clean system-tools

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[dev]'
	touch $@

$(STUBS)/%/machine.pyi: | $(READY)
	$(BIN)/pip install --quiet --disable-pip-version-check --target $(STUBS)/$* 'micropython-$*-stubs==1.29.*'

# The firmware is checked against each port's own library, the tools against CPython's.
mypy-%: $(STUBS)/%/machine.pyi
	MYPYPATH=$(STUBS)/$* $(BIN)/mypy --config-file .ci/mypy-firmware.ini \
		--custom-typeshed-dir $(STUBS)/$* --cache-dir build/mypy-$* firmware

lint: $(READY) mypy-rp2 mypy-esp32
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy tools

# The dissector's tests need tshark and the dashboard's need Chromium.
system-tools:
	@.ci/system-packages

test: lint system-tools
	$(BIN)/pytest -n auto

demo: $(READY)
	$(BIN)/python -m openmbox.demo

ui: $(READY)
	$(BIN)/openmbox ui --sim

flash: $(READY)
	$(BIN)/openmbox deploy --board '$(or $(BOARD),$(error name the board: make flash BOARD=w5500-evb-pico))' \
		$(if $(PORT),--port '$(PORT)')

bench: $(READY)
	$(BIN)/python -m host_tests.benchmarks

soak: $(READY)
	$(BIN)/python -m host_tests.campaign

docs: $(READY)
	$(BIN)/python -m openmbox.registers.reference > docs/registers.md

clean:
	rm -rf .venv build dist
