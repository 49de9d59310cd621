# Tools live outside the checkout, which may itself be in a QGIS profile.
WORK ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/spatial-disaggregation
export WORK
export PYTHONPATH := $(WORK)/links/$(firstword $(shell pwd | cksum))
export QT_QPA_PLATFORM ?= offscreen
BIN := $(WORK)/venv/bin
RUN := "$(BIN)/python" -m spatial_disaggregation

.PHONY: setup example test lint zip test-debian test-oldest reference screenshots validation scores benchmark
.PHONY: benchmark-join tutorial

setup:
	@bash tools/setup.sh

example: setup
	$(RUN).tools.example example

test: setup
	"$(BIN)/python" -m pytest $(or $(ARGS),-n auto --dist loadfile)

lint: setup
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	$(RUN).tools.scan_zip
	cd "$(PYTHONPATH)" && "$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" -p spatial_disaggregation

zip:
	python3 tools/build_zip.py dist

test-debian: export SUITE ?= trixie
test-debian:
	bash tools/test_on_debian.sh

test-oldest:
	bash tools/test_on_oldest.sh $(or $(ARGS),-n auto --dist loadfile)

reference: setup
	$(RUN).tools.reference docs/parameters.md

screenshots: setup
	$(RUN).tools.desktop docs/images
	$(RUN).tools.follow_tutorial dist/tutorial --pause 0 --jobs table
	cp dist/tutorial/table-page.png docs/images/page.png
	cp dist/tutorial/change-page.png docs/images/change.png
	$(RUN).tools.readme_map docs/images/newcastle.png

tutorial: setup
	$(RUN).tools.follow_tutorial dist/tutorial $(ARGS)

# The baselines' scikit-learn must leave the system's numpy and scipy as they are.
validation: setup
	@"$(BIN)/pip" install -q scikit-learn $$("$(BIN)/pip" list --format=freeze | grep -E '^(numpy|scipy)==')
	$(RUN).benchmarks.validation $(ARGS)

scores:
	$(MAKE) validation ARGS="finer covariates priors slopes covariate-speed"

benchmark: setup
	$(RUN).benchmarks.speed $(ARGS)

benchmark-join: setup
	$(RUN).benchmarks.join_speed $(ARGS)
