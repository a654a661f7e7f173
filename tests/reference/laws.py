"""Distributions of time. Each is given by its mean and its shape, so that scaling changes one field."""

import math
from dataclasses import dataclass, replace

from scipy import stats


@dataclass(frozen=True)
class Law:
    mean: float

    # The number of equal exponential stages that make up the time, if it is an Erlang time.
    stages = None

    def scaled(self, factor):
        return self if factor == 1 else replace(self, mean=self.mean * factor)


@dataclass(frozen=True)
class Fixed(Law):
    def sample(self, rng):
        return self.mean


@dataclass(frozen=True)
class Exponential(Law):
    shape = stages = 1

    def sample(self, rng):
        return rng.expovariate(1 / self.mean)

    def scipy(self):
        return stats.expon(scale=self.mean)


@dataclass(frozen=True)
class Gamma(Law):
    shape: float

    @property
    def stages(self):
        return int(self.shape) if self.shape == int(self.shape) else None

    def sample(self, rng):
        return rng.gammavariate(self.shape, self.mean / self.shape)

    def scipy(self):
        return stats.gamma(self.shape, scale=self.mean / self.shape)


@dataclass(frozen=True)
class Weibull(Law):
    shape: float

    @property
    def scale(self):
        return self.mean / math.gamma(1 + 1 / self.shape)

    def sample(self, rng):
        return rng.weibullvariate(self.scale, self.shape)

    def scipy(self):
        return stats.weibull_min(self.shape, scale=self.scale)


@dataclass(frozen=True)
class LogNormal(Law):
    sigma: float

    @property
    def mu(self):
        return math.log(self.mean) - self.sigma**2 / 2

    def sample(self, rng):
        return rng.lognormvariate(self.mu, self.sigma)

    def scipy(self):
        return stats.lognorm(self.sigma, scale=math.exp(self.mu))


@dataclass(frozen=True)
class Uniform(Law):
    # Half of the width, as a share of the mean.
    spread: float

    @property
    def ends(self):
        return self.mean * (1 - self.spread), self.mean * (1 + self.spread)

    def sample(self, rng):
        return rng.uniform(*self.ends)

    def scipy(self):
        low, high = self.ends
        return stats.uniform(low, high - low)
