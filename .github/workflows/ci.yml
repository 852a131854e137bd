name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - run: .ci/run

  laptop:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, macos-15-intel, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
          cache: pip
          cache-dependency-path: requirements.lock
      - run: python -m pip install --only-binary ":all:" -r requirements.lock
      - run: python -m pip install -e .
      - name: The demo finds its one change point
        run: |
          fabisearch simulate demo -o results/demo/sub-01.nii.gz
          fabisearch detect results/demo/sub-01.nii.gz -o results/demo
          test -s results/demo/sub-01_report.html
          test "$(wc -l <results/demo/sub-01_changepoints.csv)" -eq 2
      # The rest of the suite uses Unix's signals, terminals and limits.
      - name: The tests of what differs between platforms
        run: >-
          python -m pytest tests/cli/test_platforms.py tests/nmf/test_kernel.py tests/cli/test_launchers.py
          tests/results/test_own_files.py tests/results/test_upgrade.py tests/cli/test_help.py
        env:
          # The tests read their own text files as UTF-8.
          PYTHONUTF8: "1"
