"""Distributions of time. Each is given by its mean and its shape, so that scaling changes one field."""

import math
from dataclasses import dataclass, replace

from scipy import special, stats


@dataclass(frozen=True)
class Law:
    mean: float

    # The number of equal exponential stages that make up the time, if it is an Erlang time.
    stages = None
    location = 0

    def scaled(self, factor):
        return self if factor == 1 else replace(self, mean=self.mean * factor)

    def age_like(self, other, age):
        """The age with the cumulative hazard that another law has at `age`, or its share of the location."""
        if age < other.location:
            return self.location * age / other.location
        return self.age_at(other.hazard(age))

    def sample_beyond(self, age, rng):
        """What is left of a time that has lasted for `age`. `age_at` inverts the cumulative `hazard`."""
        if not age:
            return self.sample(rng)
        return max(self.age_at(self.hazard(age) + rng.expovariate(1)) - age, 0)


@dataclass(frozen=True)
class Fixed(Law):
    def sample(self, rng):
        return self.mean

    def sample_beyond(self, age, rng):
        return max(self.mean - age, 0)


@dataclass(frozen=True)
class Exponential(Law):
    shape = stages = 1

    def sample(self, rng):
        return rng.expovariate(1 / self.mean)

    def hazard(self, age):
        return age / self.mean

    def age_at(self, hazard):
        return hazard * self.mean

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

    def hazard(self, age):
        return -math.log(special.gammaincc(self.shape, age * self.shape / self.mean))

    def age_at(self, hazard):
        return float(special.gammainccinv(self.shape, math.exp(-hazard))) * self.mean / self.shape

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

    def hazard(self, age):
        return (age / self.scale) ** self.shape

    def age_at(self, hazard):
        return self.scale * hazard ** (1 / self.shape)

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

    def hazard(self, age):
        return -float(special.log_ndtr((self.mu - math.log(age)) / self.sigma)) if age else 0

    def age_at(self, hazard):
        return math.exp(self.mu - self.sigma * special.ndtri_exp(-hazard))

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


@dataclass(frozen=True)
class Shifted(Law):
    """A `share` of the mean is a fixed wait. The rest has the shape of the law `like`."""

    share: float
    like: Law

    @property
    def location(self):
        return self.share * self.mean

    @property
    def rest(self):
        return replace(self.like, mean=self.mean - self.location)

    def sample(self, rng):
        return self.location + self.rest.sample(rng)

    def hazard(self, age):
        return self.rest.hazard(max(age - self.location, 0))

    def age_at(self, hazard):
        return self.location + self.rest.age_at(hazard) if hazard else 0

    def scipy(self):
        rest = self.rest.scipy()
        return rest.dist(*rest.args, loc=self.location, **rest.kwds)
