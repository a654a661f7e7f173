"""What a user's type checker makes of the public signatures."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

# Reading the other libraries would take most of a minute.
SETTINGS = """
[mypy]
follow_imports = skip
ignore_missing_imports = True
[mypy-relgraph.*,attr.*,attrs.*,numpy.*]
follow_imports = silent
"""
PROGRAM = """
import numpy as np

import relgraph as rg


class Frozen:
    "Like a distribution of SciPy where its stubs are installed."

    def cdf(self, x: float, /) -> float: return x
    def pdf(self, x: float, /) -> float: return 1
    def support(self) -> tuple[float, float]: return 0, 1


life: rg.Law = rg.Weibull(shape=2, scale=100)
pump = rg.Component("pump", life=life, repair=Frozen(), count=2)
parts = [rg.Component("valve", life=rg.Empirical(np.ones(3))), rg.Standby(pump, dormant=life)]
model = rg.compile(rg.Assembly(parts, discipline="priority", common_cause=[(life, ["pump", pump])]))
model.availability([1, 2], start={"all working": 1})
model.frequency(("a", "b"), start=rg.STATIONARY)
model.simulate(10, seed=np.random.default_rng())
on, off = rg.State("on", up=True), rg.State("off", up=False)
declarations = [on, rg.Transition(on, {off: 0.5, "on": lambda t: 0.5}, rg.Mixture({life: 1}))]
rg.sweep(lambda n: rg.System(declarations), ["mttf", lambda m: m.reliability(1)], n=[1, 2])
rg.from_matrices([[0, 1], [1, 0]], [life, Frozen()], up=[0])

rg.Component("a", life=1000)  # rejected
rg.Component("a", life=life, repair=8.0)  # rejected
rg.Component("a", life=rg.Weibull)  # rejected
rg.Transition(on, off, 0.5)  # rejected
rg.Assembly(pump, discipline="FIFO")  # rejected
rg.Series(life)  # rejected
rg.System(pump)  # rejected
rg.Weibull(2, 100)  # rejected
rg.Uniform("1", 2)  # rejected
rg.Mixture([1, 2], weights=[0.5, 0.5])  # rejected
rg.compile(life)  # rejected
model.availability(start=["on"])  # rejected
model.frequency(3)  # rejected
model.simulate(10, seed="1")  # rejected
model.sensitivity(3)  # rejected
rg.read_log(3)  # rejected
rg.fit(rg.read_log("log.csv"), first="old")  # rejected
"""


def test_mypy_rejects_the_slips_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text(PROGRAM, "utf-8")
    (tmp_path / "mypy.ini").write_text(SETTINGS, "utf-8")
    command = [sys.executable, "-m", "mypy", str(tmp_path / "user.py")]
    command += [f"--config-file={tmp_path / 'mypy.ini'}", f"--cache-dir={tmp_path / 'cache'}"]
    output = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True).stdout
    rejected = {int(line) for line in re.findall(r"user\.py:(\d+): error", output)}
    marked = {i for i, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("# rejected")}
    assert rejected == marked, output
