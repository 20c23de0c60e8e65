"""`analyze`, and the feedback loops from which margins, findings and figures are told."""

from ctrldesign.analysis.entry import Analysis, analyze

__all__ = ["Analysis", "analyze"]
