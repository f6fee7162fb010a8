"""One self-contained HTML page that explains a forecast."""

from lagwise.report.page import write_report

__all__ = ["write_report"]
