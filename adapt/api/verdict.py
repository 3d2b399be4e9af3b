"""An enrolment's verdict, as callers and exports get it."""

from dataclasses import asdict
from typing import Any

from adapt.neural.enrol.verdict import Sentence as Sentence
from adapt.neural.enrol.verdict import Verdict as Verdict
from adapt.neural.enrol.verdict import WritingTest as WritingTest


def proof_of(verdict: Verdict) -> dict[str, Any] | None:
    """For adapted.json, which may be passed on with a model, and so holds none of the sentences."""
    private = "outcome", "sentences", "writing"
    counts = {key: x for key, x in asdict(verdict).items() if key not in private}
    proof = counts | {"clips": len(verdict.sentences), "verdict": verdict.outcome}
    return None if verdict.evidence == "none" else proof
