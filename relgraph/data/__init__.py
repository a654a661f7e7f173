"""From a maintenance log to a system: `read_log`, then `fit`."""

from relgraph.data.estimating import fit
from relgraph.data.log import Log
from relgraph.data.reading import read_log
from relgraph.data.result import Fit

__all__ = ["Fit", "Log", "fit", "read_log"]
