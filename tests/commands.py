"""Run `lbo train` and `lbo evaluate` as a user would."""

import logging
import os
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from io import StringIO
from unittest import mock

from hydra.core.hydra_config import HydraConfig

import lbo.cli
from tests.conftest import ROOT

SMOKE = ["experiment=smoke", "trainer.enable_progress_bar=false"]
SLURM = {"SLURM_JOB_ID": "4242", "SLURM_JOB_NAME": "job", "SLURM_NODELIST": "127.0.0.1"}
SLURM |= {"SLURM_NTASKS": "1", "SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_NODEID": "0"}
# What the installed `lbo` script holds.
_LAUNCHER = (
    "import sys\nfrom lbo.cli import main\nif __name__ == '__main__':\n    sys.exit(main())\n"
)


def here(folder, *words):
    """The command in this process, which saves importing torch and Lightning again."""
    out, err, root = StringIO(), StringIO(), logging.getLogger()
    with (
        chdir(folder),
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch.object(sys, "argv", []),
        mock.patch.object(sys, "path", list(sys.path)),
        mock.patch.object(root, "handlers", []),
        mock.patch.object(root, "level", root.level),
        mock.patch.object(HydraConfig.instance(), "cfg", None),
    ):
        try:
            status = lbo.cli.main(words)
        except SystemExit as ended:
            status = ended.code or 0
            if isinstance(status, str):
                print(status, file=err)
                status = 1
        finally:
            for handler in root.handlers:
                handler.close()
    return subprocess.CompletedProcess(words, status, out.getvalue(), err.getvalue())


def apart(folder, *words, **variables):
    """The command in a process of its own, through a script like the installed one."""
    script = folder / "bin" / "lbo"
    script.parent.mkdir(exist_ok=True)
    script.write_text(_LAUNCHER)
    return run_script(script, folder, *words, **variables)


def run_script(script, folder, *words, **variables):
    """A script in a process of its own, which can import the tests' plugins."""
    path = os.pathsep.join([str(ROOT), os.environ["PYTHONPATH"]])
    return subprocess.run(
        [sys.executable, script, *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path, "WANDB_ERROR_REPORTING": "false"} | variables,
        capture_output=True,
        text=True,
        timeout=900,
    )
