"""Logs simulated with NumPy alone, so that their laws are known."""

import io

import numpy as np
import openpyxl
import pandas as pd

import relgraph as rg


def weibull(shape, scale):
    return lambda rng, size: scale * rng.weibull(shape, size)


def exponential(mean):
    return lambda rng, size: rng.exponential(mean, size)


def gamma(shape, rate):
    return lambda rng, size: rng.gamma(shape, 1 / rate, size)


def lognormal(mu, sigma):
    return lambda rng, size: rng.lognormal(mu, sigma, size)


PUMP = {
    "running": {"worn": weibull(2.5, 400), "failed": exponential(1000)},
    "worn": {"failed": gamma(3, 0.05)},
    "failed": {"running": lognormal(2, 0.6)},
}
TWO_STATES = {"up": {"down": weibull(1.8, 200)}, "down": {"up": lognormal(2, 0.5)}}


def state_changes(races, units, until, seed):
    """Each unit enters the first state at 0. In each state, the earliest of its exits fires."""
    rng, names = np.random.default_rng(seed), list(races)
    unit, time, state = np.arange(units), np.zeros(units), np.zeros(units, dtype=int)
    rows = []
    while len(unit):
        rows.append((unit, time, state))
        wait, following = np.full(len(unit), np.inf), state.copy()
        for src, exits in enumerate(races.values()):
            for dst, draw in exits.items():
                drawn = draw(rng, len(unit))
                wins = (state == src) & (drawn < wait)
                wait[wins], following[wins] = drawn[wins], names.index(dst)
        going = time + wait < until
        unit, time, state = unit[going], (time + wait)[going], following[going]
    unit, time, state = map(np.concatenate, zip(*rows, strict=True))
    frame = pd.DataFrame({"unit": unit, "time": time, "state": np.array(names, dtype=object)[state]})
    return frame.sort_values(["unit", "time"], ignore_index=True)


def outages(changes, up="up"):
    """The same history with a row for each down spell."""
    frame = changes.assign(end=changes.groupby("unit")["time"].shift(-1))
    frame = frame[frame["state"] != up].rename(columns={"time": "start", "state": "cause"})
    return frame[["unit", "start", "end", "cause"]].reset_index(drop=True)


def read(text, **options):
    """Read a log from its text or its bytes."""
    return rg.read_log(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def spells(log):
    """Each spell as (unit, state, length, next), with None for what is missing."""
    frame = log.to_frame()[["unit", "state", "length", "next"]].astype(object)
    return [tuple(row) for row in frame.where(frame.notna(), None).to_numpy()]


def survey(generator, names, units, times, seed, jitter=0.0):
    """The states that visits find in a Markov chain whose jumps are simulated. All start in the first."""
    races = {
        src: {dst: exponential(1 / rate) for dst, rate in zip(names, row, strict=True) if rate > 0}
        for src, row in zip(names, generator, strict=True)
    }
    changes = state_changes(races, units, max(times) + 1, seed)
    late = np.random.default_rng(seed).uniform(0, jitter, units * len(times))
    visits = pd.DataFrame({"unit": np.repeat(range(units), len(times)), "time": np.tile(times, units) + late})
    found = pd.merge_asof(visits.sort_values("time"), changes.sort_values("time"), on="time", by="unit")
    return found.sort_values(["unit", "time"], ignore_index=True)


def as_text(columns, separator=","):
    """A file with these columns."""
    cells = {name: values if np.isscalar(values) else list(values) for name, values in columns.items()}
    return pd.DataFrame(cells).to_csv(index=False, sep=separator)


def workbook(**sheets):
    """The bytes of an xlsx file with these rows on each sheet."""
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(file := io.BytesIO())
    return file.getvalue()
