name: Julia

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  parity:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        # juliacall allows Julia 1.12 only where Python has OpenSSL 3.5.
        julia: ["1.10", "1.11"]
    env:
      CYCLEOPF_REQUIRE_JULIA: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: julia-actions/setup-julia@v2
        with:
          version: ${{ matrix.julia }}
      - name: Use the Julia just installed
        run: echo "PYTHON_JULIAPKG_EXE=$(command -v julia)" >> "$GITHUB_ENV"
      - name: Install the package, not editable, so that the wheel's Julia files are tested
        run: python -m pip install ".[cases,dask]" pytest
      - name: Parity of both engines and PowerModels
        run: pytest -m julia -k "not dask" tests/engines
      - name: Julia in worker processes
        if: ${{ !cancelled() }}
        run: pytest -m julia -k "dask or workers" tests/engines tests/batch/test_workers.py
      - name: The command
        if: ${{ !cancelled() }}
        run: |
          cycleopf crosscheck case14 case118 pglib_opf_case30_ieee
          printf 'load_scale\n0.8\n1\n' > periods.csv
          cycleopf crosscheck case14 --periods periods.csv --ramp 0.2 --shed 100 --controls tap=0.9:1.1
      - name: The Julia package alone
        if: ${{ !cancelled() }}
        run: julia --project=julia -e 'import Pkg; Pkg.instantiate(); Pkg.test()'
