PYTHON ?= python3
VENV := .venv
SOURCES := $(shell find framework backends decomposition problems cli -type f -not -path '*/__pycache__/*' -not -name '*.so' | sort)
KERNEL := $(filter backends/lowrank/kernel/%,$(SOURCES))

# A strict editable install is a tree of links under build/, through which mypy sees the package
# as users do. It must be made again when a file is added, so the list of files names the stamp.
STAMP := $(VENV)/installed-$(firstword $(shell echo $(SOURCES) | cksum))

.PHONY: demo test check benchmark clean

demo: .venv-demo/installed
	mkdir -p build
	.venv-demo/bin/conicast generate --out build/demo.npz
	.venv-demo/bin/conicast minimize build/demo.npz

test: check
	$(VENV)/bin/pytest -n 2 -q

check: $(STAMP)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	MYPYPATH=$$(echo build/__editable__.conicast-*) $(VENV)/bin/mypy -p conicast

benchmark: .venv-benchmark/installed
	.venv-benchmark/bin/python benchmarks/speed.py

$(STAMP): pyproject.toml setup.py $(KERNEL)
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install -q -e '.[test]' --config-settings editable_mode=strict
	rm -f $(VENV)/installed-*
	touch $@

.venv-demo/installed: PACKAGE = .
.venv-benchmark/installed: PACKAGE = '.[benchmark]'
.venv-demo/installed .venv-benchmark/installed: pyproject.toml setup.py $(SOURCES)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q $(PACKAGE)
	touch $@

clean:
	rm -rf .venv .venv-demo .venv-benchmark build dist *.egg-info
