"""Caches that threads can share. None makes a thread wait, so none can deadlock."""

import functools
import threading
from collections.abc import Hashable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """Threads that ask at once may each work out the value, and all get the one that was stored first.

        Python 3.11's has one lock for all instances, on which nested models deadlock. Later versions may
        give each thread another object, and parts are told apart by identity.
        """

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


__all__ = ["ThreadCache", "cached_property"]


class ThreadCache(threading.local):
    """`entries` that each thread has to itself, for work that changes as it is used. A copy starts empty."""

    def __init__(self) -> None:
        self.entries: dict[Hashable, object] = {}

    def __reduce__(self) -> tuple[type["ThreadCache"], tuple[()]]:
        return ThreadCache, ()
