"""Print the table of benchmarks: `python -m tests.benchmarks [--small] [AREA ...]`."""

import argparse
import importlib

AREAS = ("transient", "means", "missions", "timers", "simulation", "trees", "markov", "checks", "logs")
HEADINGS = ("Work", "relgraph", "Error", "Against", "Its time", "Its error", "Ratio", "Note")


def duration(seconds):
    if seconds is None:
        return ""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def cells(row):
    ratio = None if row.peer is None else row.ours / row.peer
    errors = [
        "" if error is None else f"{error:.0e}" if error else "0" for error in (row.error, row.peer_error)
    ]
    shown = "" if ratio is None else f"{ratio:.2g}"
    return (
        row.work,
        duration(row.ours),
        errors[0],
        row.peer_name,
        duration(row.peer),
        errors[1],
        shown,
        row.note,
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"any of {', '.join(AREAS)}; by default all")
    parser.add_argument("--small", action="store_true", help="tiny sizes, only to see that they run")
    options = parser.parse_args(arguments)
    print("|", " | ".join(HEADINGS), "|")
    print("| --- " * len(HEADINGS) + "|")
    for area in options.areas or AREAS:
        for row in importlib.import_module(f"tests.benchmarks.{area}").rows(options.small):
            print("|", " | ".join(cells(row)), "|", flush=True)


if __name__ == "__main__":
    main()
