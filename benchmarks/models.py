"""Models as a user writes them for one outcome. Each also runs under `@njit`, on NumPy's generator."""

import math

import numpy as np

SPOTS = np.linspace(40, 220, 19)
FACTOR = np.linalg.cholesky(0.04 / 12 * (0.5 + 0.5 * np.eye(10)))
VOLATILITIES = 0.15 + 0.1 * (SPOTS / 100 - 1.1) ** 2


def heston_barrier(rng, spot=100.0, steps=100, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7):
    dt = 1 / steps
    variance = theta
    for _ in range(steps):
        z1 = rng.standard_normal()
        z2 = rho * z1 + math.sqrt(1 - rho * rho) * rng.standard_normal()
        deviation = math.sqrt(variance * dt)
        spot *= math.exp((0.03 - 0.5 * variance) * dt + deviation * z1)
        variance = max(variance + kappa * (theta - variance) * dt + xi * deviation * z2, 0.0)
        if spot < 70:
            return 0.0
    return max(spot - 100, 0.0)


def asian_call(rng, spot=100.0, steps=252, volatility=0.2):
    dt = 1 / steps
    total = 0.0
    for _ in range(steps):
        spot *= math.exp(
            (0.05 - 0.5 * volatility**2) * dt + volatility * math.sqrt(dt) * rng.standard_normal()
        )
        total += spot
    return max(total / steps - 100, 0.0)


def local_volatility(rng, spot=100.0, steps=100):
    dt = 1 / steps
    for _ in range(steps):
        volatility = np.interp(spot, SPOTS, VOLATILITIES)
        spot *= math.exp(-0.5 * volatility**2 * dt + volatility * math.sqrt(dt) * rng.standard_normal())
    return max(spot - 100, 0.0)


def delta_hedge(rng, spot=100.0, steps=50, volatility=0.2):
    dt = 1 / steps
    gains = 0.0
    for step in range(steps):
        spread = volatility * math.sqrt(1 - step * dt)
        delta = 0.5 + 0.5 * math.erf((math.log(spot / 100) / spread + spread / 2) / math.sqrt(2))
        moved = spot * math.exp(
            -0.5 * volatility**2 * dt + volatility * math.sqrt(dt) * rng.standard_normal()
        )
        gains += delta * (moved - spot)
        spot = moved
    return max(spot - 100, 0.0) - gains


def basket(rng, steps=12):
    prices = np.full(10, 100.0)
    for _ in range(steps):
        prices *= np.exp(FACTOR @ rng.standard_normal(10) - 0.02 / steps)
    return max(prices.mean() - 100, 0.0)


def queue(rng, customers=200, load=0.9):
    wait = 0.0
    total = 0.0
    for _ in range(customers):
        wait = max(wait + rng.exponential(load) - rng.exponential(1.0), 0.0)
        total += wait
    return total / customers


def epidemic(rng, people=10_000, days=120):
    susceptible = people - 10
    infected = 10
    for _ in range(days):
        new = rng.binomial(susceptible, 1 - math.exp(-0.3 * infected / people))
        infected += new - rng.binomial(infected, 0.1)
        susceptible -= new
    return people - susceptible


def photon(rng, thickness=5.0, albedo=0.95):
    depth = 0.0
    across = 0.0
    cosine = 1.0
    while True:
        length = -math.log(1 - rng.random())
        depth += length * cosine
        across += length * math.sqrt(1 - cosine * cosine) * math.cos(2 * math.pi * rng.random())
        if depth < 0 or depth > thickness or rng.random() > albedo:
            return abs(across)
        cosine = 2 * rng.random() - 1


def ruin(rng, capital=10.0, horizon=50.0):
    time = 0.0
    while time < horizon:
        wait = rng.exponential()
        time += wait
        capital += 1.2 * wait - rng.exponential()
        if capital < 0:
            return 1.0
    return 0.0


def gillespie(rng, people=100):
    susceptible = people - 2
    infected = 2
    time = 0.0
    while infected > 0:
        infection = 0.4 * susceptible * infected / people
        rate = infection + 0.2 * infected
        time += rng.exponential(1 / rate)
        if rng.random() * rate < infection:
            susceptible -= 1
            infected += 1
        else:
            infected -= 1
    return time


def claims(rng, rate=20.0, deductible=500.0):
    total = 0.0
    for _ in range(rng.poisson(rate)):
        total += max(rng.lognormal(7.0, 1.2) - deductible, 0.0)
    return total


def polar(rng):
    while True:
        x = 2 * rng.random() - 1
        y = 2 * rng.random() - 1
        square = x * x + y * y
        if 0 < square < 1:
            return x * math.sqrt(-2 * math.log(square) / square)


def neutron(rng, thickness=5.0):
    tally = np.zeros(20)
    depth = 0.0
    cosine = 1.0
    while True:
        depth += cosine * rng.exponential()
        if not 0 <= depth < thickness:
            return tally
        tally[int(depth / thickness * 20)] += 1
        if rng.random() < 0.1:
            return tally
        cosine = 2 * rng.random() - 1


FIXED_STEPS = [heston_barrier, asian_call, local_volatility, delta_hedge, basket, queue, epidemic]
RANDOM_LENGTH = [photon, ruin, gillespie, claims, polar]
