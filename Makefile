# Short forms of `python tasks.py TASK`.
PYTHON ?= python3

.PHONY: demo test lint docs soak fuzz bench

demo test lint docs soak fuzz:
	@$(PYTHON) tasks.py $@

bench:
	@$(PYTHON) tasks.py bench $(ONLY)
