name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # Root installs the Debian packages, and makes the namespaces of the cluster tests.
      - run: sudo env "PATH=$PATH" bash .ci/run
      - run: sudo env "PATH=$PATH" make test-oldest

  # The other tests send POSIX signals or trace system calls, so these systems run the numerical
  # ones, and a real sweep on actors.
  laptops:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest, macos-15-intel, ubuntu-24.04-arm]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install with no compiler
        run: >-
          python -m pip install --only-binary :all: --no-binary antlr4-python3-runtime
          --constraint constraints.txt --editable . pytest pyscipopt
      - run: >-
          python -m pytest -q -m "not slow"
          tests/model tests/solvers tests/matching tests/runner/cluster/test_cleanup.py
      - run: python -m nomamec.sweep -m n_helpers=2,5 n_trials=8 parallel=trials output_dir=run
      - run: python -m nomamec.report run
