name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        target: [lint type, test, test-slow, test-lowest, test-install, test-docs, test-integrations]
        python: ["3.11"]
        include:
          - target: test
            python: "3.14" # the newest that all dependencies support: PettingZoo ends there
    env:
      REQUIRE_CHROMIUM: "1" # the runner's image has Chrome
      REQUIRE_LATEX: "1"
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # test-install clones the checkout
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - if: matrix.target == 'test-slow'
        run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends texlive-latex-base
      - run: make ${{ matrix.target }}
