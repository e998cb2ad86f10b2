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
        target: [lint type, test, test-slow, test-lowest, test-install, test-integrations]
    env:
      REQUIRE_CHROMIUM: "1" # the runner's image has Chrome
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # test-install clones the checkout
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make ${{ matrix.target }}
