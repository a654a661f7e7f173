"""Hold the product to the reference on a range of seeds: python -m tests.reference FIRST COUNT."""

import argparse
import signal
import sys
import time
import traceback
from collections import Counter
from contextlib import contextmanager

from tests.reference import product
from tests.reference.comparison import WRONG, Comparison
from tests.reference.generator import options_of, random_case


class OutOfTime(BaseException):
    """Not an `Exception`, so that no handler in the product takes it."""


class CpuCap:
    """Ends a call after so much CPU time, on Unix. After two such calls, the others are not begun."""

    def __init__(self, seconds):
        self.seconds, self.ended = seconds, 0

    @contextmanager
    def __call__(self):
        def interrupt(_, frame):
            # A compilation that is broken off leaves numba unusable, so wait for the next signal.
            if not any(
                f.f_globals.get("__name__", "").startswith("numba") for f, _ in traceback.walk_stack(frame)
            ):
                raise OutOfTime

        if self.ended >= 2:
            raise product.NoAnswer("Not asked: earlier calls ran out of time")
        signal.signal(signal.SIGPROF, interrupt)
        try:
            signal.setitimer(signal.ITIMER_PROF, self.seconds, self.seconds)
            yield
        except OutOfTime:
            self.ended += 1
            raise product.NoAnswer(f"Out of time after {self.seconds} s") from None
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.reference", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, help="the number of seeds")
    parser.add_argument("--cap", type=float, default=5, help="seconds of CPU for each call to a solver")
    parser.add_argument("--verbose", action="store_true", help="show each plant, and every comparison")
    arguments = parser.parse_args()

    total = Counter()
    for seed in range(arguments.first, arguments.first + arguments.count):
        case, start = random_case(seed), time.process_time()
        try:
            comparison = Comparison(case, seed, CpuCap(arguments.cap))
            findings = comparison.simulated() + comparison.solved_against_exact()
            findings += comparison.solved_against_sampled()
        except Exception:
            print(f"{seed}: crashed\n{traceback.format_exc(limit=-2)}", flush=True)
            total["crashed"] += 1
            continue
        verdicts = Counter(finding.verdict for finding in findings)
        total += verdicts
        options = ", ".join(sorted(options_of(case.plant)))
        print(f"{seed}: {dict(verdicts)} in {time.process_time() - start:.1f} s; {case.family}: {options}")
        if arguments.verbose:
            print(f"    {case.plant}")
        for finding in findings:
            if arguments.verbose or finding.verdict == WRONG:
                print("    {}: {}: {}({}) is {}".format(*finding), flush=True)
    print(dict(total))
    return 1 if total[WRONG] or total["crashed"] else 0


if __name__ == "__main__":
    sys.exit(main())
