import io
import sys
from types import SimpleNamespace

import pytest

from lbo.cli import main


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_a_cp1252_terminal_does_not_turn_success_into_failure(command, monkeypatch):
    def run(words):
        print("λ = 0.1 for 基因, größe", flush=True)
        return 0

    terminal = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(terminal, "cp1252"))
    monkeypatch.setitem(sys.modules, f"lbo.cli.{command}", SimpleNamespace(run=run))
    assert main([command]) == 0
    assert terminal.getvalue().decode("cp1252").strip() == r"\u03bb = 0.1 for \u57fa\u56e0, größe"
