# Each target sets up what it needs. PYTHON picks the interpreter of a new .venv.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
# One more than the cores, because the tests of ROS processes often wait.
WORKERS ?= $(shell expr $$(nproc) + 1)

export ROS_AUTOMATIC_DISCOVERY_RANGE ?= LOCALHOST
export OPENBLAS_NUM_THREADS ?= 1
# glibc would hand each large array back to the kernel, and fault it in again for the next.
export MALLOC_MMAP_MAX_ ?= 0
export MALLOC_TRIM_THRESHOLD_ ?= 2000000000
# The tests start hundreds of processes, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-hills test test-quick test-gazebo test-install lint venv docs reference-bags clean

demo: $(READY)
	$(BIN)/los-relay demo

demo-hills: $(READY)
	$(BIN)/los-relay demo --world hills

test: $(READY)
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal

# Without the whole sorties under faults, and those flown as ROS processes.
test-quick: $(READY)
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal --ignore test/hazards --ignore test/ros \
		--ignore test/cli/test_demo.py --ignore test/study/test_soak.py

test-gazebo: $(READY)
	LOS_RELAY_GAZEBO=1 $(BIN)/pytest test/gazebo

test-install: $(READY)
	tools/check_install.sh

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python tools/parameter_table.py

# Only after a change that is meant to alter a decision.
reference-bags: $(READY)
	PYTHONPATH=test $(BIN)/python -m support.reference_bags

venv: $(READY)

$(READY): setup.py tools/make_venv.sh tools/requirements-dev.txt tools/requirements-ros.txt
	tools/make_venv.sh "$(PYTHON)"
	touch $@

clean:
	rm -rf .venv build dist install log *.egg-info
