import os
import runpy
import shutil
import subprocess
from copy import deepcopy
from functools import cache
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
import torch

from lbo import datasets
from lbo.linalg.deferral import compile_eagerly
from lbo.training.config import CONFIG_PATH
from tests import quick_hydra

ROOT = Path(__file__).parent.parent
STARTUP = ROOT / "tests" / "startup"


def pytest_configure():
    """Start this process, and every one that a test starts, with a less eager garbage collector."""
    runpy.run_path(STARTUP / "sitecustomize.py")
    folders = [str(STARTUP), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    quick_hydra.install()
    compile_eagerly()  # Which code a test runs must not depend on the kernel cache.
    os.environ["OMP_DYNAMIC"] = "false"  # Nor on what the other tests keep busy.


@pytest.fixture(autouse=True)
def one_thread():
    """Test matrices are small, and more threads would only wait for each other."""
    torch.set_num_threads(1)


@pytest.fixture
def frame():
    """120 samples of a chain of six named variables, in units of their own."""
    X = datasets.sample("toeplitz", p=6, n=120, seed=3, rho=0.6).X * [1, 10, 0.1, 2, 5, 1]
    return pd.DataFrame(np.round(X, 4), columns=list("abcdef"))


@cache
def _composed(name, *overrides):
    with hydra.initialize_config_dir(CONFIG_PATH, version_base="1.3"):
        return hydra.compose(name, list(overrides))


@pytest.fixture
def compose():
    """Hydra is slow, and many tests ask for the same config: each gets a copy of its own."""
    return lambda name, *overrides: deepcopy(_composed(name, *overrides))


@pytest.fixture
def in_browser(tmp_path):
    """Open a page in Chromium, and return what a script finds there once it has loaded."""
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        assert not os.environ.get("CI"), "CI must install Chromium."
        pytest.skip("Chromium is not installed.")

    def evaluate(page, expression):
        probe = f"<script>onload = () => document.body.textContent = '[[' + ({expression}) + ']]'"
        copy = tmp_path / "probed.html"
        copy.write_text(page.read_text("utf-8") + probe + "</script>", "utf-8")
        flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]
        flags += ["--disable-sync"]
        flags += ["--disable-background-networking", "--disable-component-update"]
        flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
        dom = subprocess.run([*command, copy.as_uri()], capture_output=True, text=True, timeout=90)
        return dom.stdout.rsplit("[[", 1)[1].split("]]")[0]

    return evaluate
