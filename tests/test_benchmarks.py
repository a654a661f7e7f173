"""The benchmarks run, at a small size. Nothing here is timed."""

import pytest

from tests.benchmarks.__main__ import AREAS, HEADINGS, main


@pytest.mark.parametrize("area", AREAS)
def test_a_benchmark_prints_its_rows(area, capsys):
    main(["--small", area])
    _, _, *rows = capsys.readouterr().out.splitlines()
    assert rows
    assert {row.count("|") for row in rows} == {len(HEADINGS) + 1}
