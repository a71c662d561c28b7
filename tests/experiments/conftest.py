import pytest

from lbo.experiments import compare


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than solving in most tests, and is tested with the report."""
    monkeypatch.setattr(compare.study_plots, "comparison_figures", lambda *_: {})
    monkeypatch.setattr(compare, "learned_figures", lambda *_: {})
