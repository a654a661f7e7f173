"""The objects of other libraries that public functions take, described by their methods.

SciPy, pandas and networkx ship no types. To a type checker their classes are `Any`, and a union with one
of them would accept everything.
"""

from typing import Any, Protocol


class SciPyDistribution(Protocol):
    """A continuous distribution of `scipy.stats`, frozen or a random variable."""

    def cdf(self, *args: Any, **kwargs: Any) -> Any: ...

    def pdf(self, *args: Any, **kwargs: Any) -> Any: ...

    def support(self, *args: Any, **kwargs: Any) -> Any: ...


class SparseMatrix(Protocol):
    """A matrix or an array of `scipy.sparse`."""

    def tocsr(self, *args: Any, **kwargs: Any) -> Any: ...


class NetworkxGraph(Protocol):
    """A graph of networkx."""

    def is_multigraph(self) -> bool: ...


class DataFrame(Protocol):
    """A DataFrame of pandas."""

    def itertuples(self, *args: Any, **kwargs: Any) -> Any: ...
