"""A result as one self-contained page."""

from limbwise.report.page import write_report

__all__ = ["write_report"]
