"""What `lbo evaluate` writes: its tables, its figures and its page."""

from lbo.report.study.writing import Findings, brief, write_results, write_study

__all__ = ["Findings", "brief", "write_results", "write_study"]
