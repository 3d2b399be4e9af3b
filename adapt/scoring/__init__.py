"""Error rates, significance, and the table of one run."""

from adapt.scoring.significance import compare, wer_interval

__all__ = ["compare", "wer_interval"]
