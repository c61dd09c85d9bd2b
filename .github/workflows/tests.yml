name: tests

on: [push, pull_request]

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      # The tests of SLAs in R fail, instead of being skipped, if R is not found.
      MSE_REQUIRE_R: "1"
    steps:
      # Stored results and sample files must keep their line endings.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - uses: r-lib/actions/setup-r@v2
      - run: python -m pip install -e ".[test]"
      - run: python -m pytest -n auto
