"""Error rates, significance and reports."""

from adapt.scoring.significance import compare, wer_interval

__all__ = ["compare", "wer_interval"]
