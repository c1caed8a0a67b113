# The first interpreter for which nerfstudio's dependencies are built.
FITS = import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 12))
PYTHON ?= $(shell for p in python3 python3.12 python3.11 python3.10; do $$p -c '$(FITS)' 2>/dev/null && echo $$p && break; done)
# For a torch without the gigabytes of CUDA: make demo TORCH_INDEX=https://download.pytorch.org/whl/cpu
TORCH_INDEX ?=
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
DEMO ?= outputs/demo
MINUTES ?= 1
RUN_IN_DEMO = --data $(DEMO)/drive --output-dir $(DEMO) --experiment-name runs --timestamp demo --max-minutes $(MINUTES)
VANILLA = $(DEMO)/runs/nerfdrive-vanilla/demo
SPLAT = $(DEMO)/runs/nerfdrive-splat/demo
# A real driver of AlpaSim's protocol, for the tests. It needs a newer protobuf than nerfstudio allows.
EGODRIVER = $(VENV)/peers/egodriver
# A process for each core, with one thread.
PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

.PHONY: demo test quick lint install

demo: install
	rm -rf $(DEMO)/drive $(VANILLA) $(SPLAT) $(DEMO)/street.nerfdrive $(DEMO)/evaluation
	$(BIN)/nerfdrive demo $(DEMO)/drive --traffic
	$(BIN)/nerfdrive train long-range $(RUN_IN_DEMO) --downscale-factor 2
	$(BIN)/ns-train nerfdrive-splat $(RUN_IN_DEMO)
	$(BIN)/nerfdrive compare $(SPLAT) $(VANILLA) --output $(DEMO)/comparison.png
	$(BIN)/nerfdrive report $(SPLAT)
	$(BIN)/nerfdrive export $(SPLAT) --output $(DEMO)/street.nerfdrive
	$(BIN)/nerfdrive evaluate $(DEMO)/street.nerfdrive --policy examples/lidar_driver.py:Driver \
		--scenarios stationary pedestrian --output $(DEMO)/evaluation
	@echo
	@echo "A driver's scores and films: $(DEMO)/evaluation/report.html"
	@echo "Both methods side by side: $(DEMO)/comparison.png"
	@echo "Reports: $(SPLAT)/report/report.html and $(VANILLA)/report/report.html"
	@echo "Viewer: $(BIN)/ns-viewer --load-config $(SPLAT)/config.yml --viewer.websocket-host 127.0.0.1"

test: lint $(EGODRIVER)/.installed
	$(BIN)/python -m tests.compile
	$(PYTEST)

quick: install $(EGODRIVER)/.installed
	$(PYTEST) -m "not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(or $(PYTHON),false) -c '$(FITS)' || { \
	echo "nerfdrive needs Python 3.10, 3.11 or 3.12. Install one, say with 'uv python install 3.12', or give PYTHON=..."; exit 1; }
	@$(PYTHON) -c "import ensurepip, os, shutil, sys, sysconfig; \
	sys.exit(not (shutil.which('c++') and os.path.exists(sysconfig.get_path('include') + '/Python.h')))" || { \
	echo "nerfstudio compiles two of its dependencies. On Debian or Ubuntu, first run:"; \
	echo "  sudo apt-get install build-essential python3-dev python3-venv"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(if $(TORCH_INDEX),$(BIN)/pip install -c constraints.txt --index-url $(TORCH_INDEX) torch torchvision)
	$(BIN)/pip install -c constraints.txt -e ".[dev]"
	touch $@

$(EGODRIVER)/.installed: $(VENV)/.installed
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(EGODRIVER)
	$(BIN)/uv pip install --quiet --python $(EGODRIVER) carla-driver-interface==2.3.1
	touch $@
