name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.12"]
        include:
          - { os: ubuntu-latest, python: "3.11" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      # The workflow Julia runs the tests that need it.
      - run: python start.py test -n auto -m "not julia"

  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python start.py lint
      - run: python start.py docs

  versions:
    name: ${{ matrix.name }}
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: oldest versions, install: "--extra test-base --resolution lowest-direct" }
          - name: oldest pandapower
            install: --extra test --resolution lowest-direct
            select: -k pandapower
          - { name: pandas 3, install: "--extra test-base 'pandas>=3,<4'" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install uv && uv venv
      - run: uv pip install --editable . --requirements pyproject.toml ${{ matrix.install }}
      - run: .venv/bin/python -P -m pytest -n auto -m "not julia" ${{ matrix.select }}
