"""The benchmarks run, at a small size. Nothing here is timed."""

import pytest

from tests.benchmarks.__main__ import AREAS, HEADINGS, main


@pytest.mark.parametrize("area", AREAS)
def test_a_benchmark_prints_its_rows(area, capsys):
    try:
        main(["--small", area])
    except ModuleNotFoundError as missing:
        if missing.name not in ("stormpy", "repyability", "surpyval"):
            raise
        pytest.skip(f"{missing.name} is not installed.")
    _, _, *rows = capsys.readouterr().out.splitlines()
    assert rows
    assert {row.count("|") for row in rows} == {len(HEADINGS) + 1}
