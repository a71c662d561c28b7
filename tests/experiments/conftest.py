import pytest

from lbo.experiments import compare
from lbo.experiments.findings import assembly


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than solving in most tests, and is tested with the report."""
    monkeypatch.setattr(assembly, "figures_of", lambda *_: {})
    monkeypatch.setattr(compare, "inspected", lambda *_: None)
