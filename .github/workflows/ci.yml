name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: bash .ci/run

  tests:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.10", target: test }
          - { python: "3.10", target: oldest }
          - { python: "3.13", target: test }
          - { python: "3.14", target: test }
          - { python: "3.11", target: package }
          - { python: "3.11", target: sanitize }
          - { python: "3.11", target: cross }
          - { python: "3.14t", target: core }  # free-threaded
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.target }}

  spark:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - uses: actions/setup-java@v5
        with:
          distribution: temurin
          java-version: "17"
      - run: make spark

  arm:
    runs-on: ubuntu-latest
    container: debian:bookworm
    steps:
      - uses: actions/checkout@v7
      - run: apt-get update
      - run: >-
          apt-get install --yes --no-install-recommends ca-certificates make gcc libc6-dev
          python3-dev python3-venv gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
      - run: make arm

  docs:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make docs
      - uses: actions/upload-artifact@v7
        with:
          name: manual
          path: build/docs
