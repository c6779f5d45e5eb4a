"""Every kernel set against the plain one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cytdigest._engine.kernels.chosen import supported

TESTS = Path(__file__).parents[1]

FINGERPRINTS = """
import zlib
import numpy as np
import cytdigest as td
from oracle import *

print(td.backend())
for seed in range(120):
    rng = np.random.default_rng(seed)
    values = pick(rng, ORDERS)(pick(rng, VALUES)(rng, log_uniform(rng, 300, 150_000)))
    weights = pick(rng, WEIGHTS)(rng, len(values)) if seed % 3 == 0 else None
    digest = feed(rng, td.TDigest(log_uniform(rng, 10, 1000), pick(rng, SCALES)), values, weights)
    for part in np.array_split(values[:20_000], 40):
        digest.update(part)
    print(seed, zlib.crc32(digest.to_bytes(full=True)), zlib.crc32(digest.to_bytes()))
"""


def run_with(backend, program):
    environment = {**os.environ, "CYTDIGEST_BACKEND": backend}
    command = [sys.executable, "-c", program]
    return subprocess.run(command, env=environment, cwd=TESTS, capture_output=True, text=True)


@pytest.fixture(scope="module")
def plain_fingerprints():
    result = run_with("plain", FINGERPRINTS)
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()[1:]


@pytest.mark.parametrize("backend", supported()[:-1])
def test_every_set_builds_the_same_digests(backend, plain_fingerprints):
    assert run_with(backend, FINGERPRINTS).stdout.splitlines() == [backend, *plain_fingerprints]


def test_an_unknown_set_is_refused_with_the_choices():
    assert "offer: " + ", ".join(supported()) in run_with("vax", "import cytdigest").stderr


def test_importing_needs_nothing_but_numpy():
    program = (
        "import sys, numpy; before = set(sys.modules); import cytdigest;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    added = set(run_with("", program).stdout.split()) - {*sys.stdlib_module_names, "numpy"}
    assert {name for name in added if "cython" not in name} == {"cytdigest"}


@pytest.mark.skipif(not shutil.which("cc") or os.name == "nt", reason="needs a Unix C compiler")
def test_the_kernels_alone_at_awkward_lengths(tmp_path):
    kernels, program = TESTS.parent / "src/cytdigest/_engine/kernels", tmp_path / "compare"
    sources = [*kernels.glob("*.c"), TESTS / "kernels/compare.c"]
    # The least optimisation compiles soonest. `make kernels` compares them fully optimised.
    flags = ["-Og", "-ffp-contract=off", f"-I{kernels}", "-lm", "-o", program]
    subprocess.run(["cc", *sources, *flags], check=True)
    assert subprocess.run([program], capture_output=True, text=True).stdout.split() == supported()
