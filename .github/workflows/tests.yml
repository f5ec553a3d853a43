name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  linux:
    name: Linux, with the window
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: scripts/test

  versions:
    name: Linux, ${{ matrix.end }} versions
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        end: [newest, lowest]
    steps:
      - uses: actions/checkout@v5
      - run: pipx install uv
      - run: .ci/test-versions ${{ matrix.end }}

  systems:
    name: ${{ matrix.system }}, without the window
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install ".[movies,microscopes,czi,hdf5,pretrained,test]"
      - run: python -m pytest -p no:pytest-qt --ignore tests/gui --numprocesses 2
