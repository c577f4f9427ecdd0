# Each target makes the virtual environment that it needs.
PYTHON ?= python3
DEMO := .venv-demo
DEV := .venv
PIP := -m pip install --quiet --disable-pip-version-check --no-compile
# Two test processes already fill two cores.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test test-host test-device lint wheel-test bench

demo: $(DEMO)/.installed
	$(DEMO)/bin/gpumc integrate "1 / (1 - cos(x)*cos(y)*cos(z)) / pi^3" x=0:pi y=0:pi z=0:pi -n 1e8

test: $(DEV)/.installed
	$(MAKE) -j2 --output-sync=target test-host test-device

test-host: $(DEV)/.installed
	$(DEV)/bin/python -m pytest -q --doctest-modules --ignore tests/installed.py gpumc tests

test-device: $(DEV)/.installed
	$(DEV)/bin/python -m pytest -q --device

lint: $(DEV)/.installed
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy

# The wheel, built from the source distribution and run away from the checkout.
wheel-test: $(DEV)/.installed
	set -e; away=$$(mktemp -d); trap 'rm -rf $$away' EXIT; \
	$(DEV)/bin/python -m build --no-isolation --outdir $$away . > /dev/null; \
	$(DEV)/bin/python $(PIP) --no-deps --target $$away/site $$away/*.whl; \
	cd $$away; PYTHONPATH=site $(CURDIR)/$(DEV)/bin/python $(CURDIR)/tests/installed.py site

bench: $(DEV)/.installed
	$(DEV)/bin/python $(PIP) -e ".[bench]"
	$(DEV)/bin/python benchmarks/speed.py

$(DEMO)/.installed: pyproject.toml
	$(PYTHON) -m venv $(DEMO)
	$(DEMO)/bin/python $(PIP) -e .
	touch $@

# CUDA 12's compiler goes where CuPy will not find it; the tests compile with both versions.
$(DEV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(DEV)
	$(DEV)/bin/python $(PIP) -e ".[test]"
	[ "$$(uname)" != Linux ] || $(DEV)/bin/python $(PIP) --upgrade --no-deps --target $(DEV)/cuda12 \
		nvidia-cuda-nvrtc-cu12 nvidia-curand-cu12 nvidia-cuda-runtime-cu12
	touch $@
