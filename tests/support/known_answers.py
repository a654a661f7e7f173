"""The models of known_answers.json, with the answers that other programs gave."""

import json
from pathlib import Path

import relgraph as rg
from tests.support.models import model

CASES = json.loads((Path(__file__).parent / "known_answers.json").read_text("utf-8"))


def known(name):
    case = CASES[name]
    transitions = [
        (src, dst, getattr(rg, law)(**given), more) for src, dst, law, given, more in case["transitions"]
    ]
    return model(case["states"], *transitions)
