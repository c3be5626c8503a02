"""Whole simulations, as a NumPy user writes them. Each takes a generator of either library."""

import heapq
import math

import numpy as np
import pandas as pd
from scipy import stats

DATA = np.random.default_rng(0).normal(3, 2, 200)
FRAME = pd.DataFrame({"x": DATA, "weight": abs(DATA)})


def queue_by_events(rng):
    """Three servers, with a calendar of arrivals and departures."""
    calendar, waiting, busy, served = [(rng.exponential(1.0), True)], 0, 0, 0
    while served < 5000:
        now, is_arrival = heapq.heappop(calendar)
        if is_arrival:
            heapq.heappush(calendar, (now + rng.exponential(1.0), True))
            waiting += 1
        else:
            busy, served = busy - 1, served + 1
        if waiting and busy < 3:
            waiting, busy = waiting - 1, busy + 1
            heapq.heappush(calendar, (now + rng.gamma(2.0, 1.3), False))
    return now


def epidemic_by_gillespie(rng):
    susceptible, infected, now = 4980, 20, 0.0
    while infected:
        infection, recovery = 0.4 * susceptible * infected / 5000, 0.1 * infected
        now += rng.exponential(1 / (infection + recovery))
        if rng.random() < infection / (infection + recovery):
            susceptible, infected = susceptible - 1, infected + 1
        else:
            infected -= 1
    return now


def epidemic_by_tau_leaping(rng):
    for _ in range(5):
        susceptible, infected = 99_900, 100
        for _ in range(1000):
            new = min(rng.poisson(0.03 * susceptible * infected / 100_000), susceptible)
            susceptible, infected = susceptible - new, infected + new - rng.binomial(infected, 0.01)
    return susceptible


def epidemic_in_towns(rng):
    susceptible, infected, contact = np.full(20, 5000), np.full(20, 5), 0.2 * np.eye(20) + 0.002
    for _ in range(500):
        new = rng.binomial(susceptible, -np.expm1(-contact @ infected / 5000))
        susceptible, infected = susceptible - new, infected + new - rng.binomial(infected, 0.1)
    return susceptible.sum()


def wright_fisher(rng):
    shares, fitness = np.full(8, 1 / 8), np.linspace(1, 1.01, 8)
    for _ in range(2000):
        expected = shares * fitness + 1e-4
        shares = rng.multinomial(1000, expected / expected.sum()) / 1000
    return shares[0]


def genetic_drift(rng):
    fixed = 0
    for _ in range(20):
        copies = 100
        for _ in range(300):
            copies = rng.binomial(1000, copies / 1000)
        fixed += copies == 0
    return fixed


def branching_process(rng):
    total = 0
    for _ in range(300):
        alive = 1
        for _ in range(10):
            alive = rng.negative_binomial(0.5, 0.3, alive).sum()
        total += alive
    return total


def metropolis(rng):
    x, total = 0.0, 0.0
    for _ in range(10_000):
        proposal = rng.normal(x, 1.5)
        if rng.random() < math.exp(min(0.0, abs(x) - abs(proposal))):
            x = proposal
        total += x
    return total


def gibbs_sampler(rng):
    n, mean, spread, precision = DATA.size, float(DATA.mean()), float(DATA.var()), 1.0
    for _ in range(5000):
        mu = rng.normal(mean, 1 / math.sqrt(n * precision))
        precision = rng.gamma(1 + n / 2, 1 / (1 + n * (spread + (mean - mu) ** 2) / 2))
    return mu


def metropolis_in_three_dimensions(rng):
    x, step = np.zeros(3), 0.5 * np.eye(3) + 0.1
    for _ in range(500):
        proposal = rng.multivariate_normal(x, step)
        if np.log(rng.random()) < (x @ x - proposal @ proposal) / 2:
            x = proposal
    return x[0]


def thompson_bandit(rng):
    chances, wins, losses = np.linspace(0.3, 0.6, 10), np.ones(10), np.ones(10)
    for _ in range(2000):
        arm = rng.beta(wins, losses).argmax()
        reward = rng.random() < chances[arm]
        wins[arm] += reward
        losses[arm] += 1 - reward
    return wins.sum()


def greedy_bandit(rng):
    means, estimates, pulls = [0.1, 0.5, 0.9, 0.4], [0.0] * 4, [0] * 4
    for _ in range(5000):
        arm = rng.integers(4) if rng.random() < 0.1 else estimates.index(max(estimates))
        pulls[arm] += 1
        estimates[arm] += (rng.normal(means[arm]) - estimates[arm]) / pulls[arm]
    return estimates[2]


def particle_filter(rng):
    particles = rng.normal(0, 1, 500)
    for y in DATA:
        particles = rng.normal(0.9 * particles, 1.0)
        weights = np.exp(-0.5 * ((y - particles) / 3) ** 2)
        particles = particles[rng.choice(500, 500, p=weights / weights.sum())]
    return particles.mean()


def markov_chain(rng):
    moves, state, visits = np.full((6, 6), 0.1) + 0.4 * np.eye(6), 0, 0
    for _ in range(2000):
        state = rng.choice(6, p=moves[state])
        visits += state == 0
    return visits


def card_game(rng):
    deck, pairs = list(range(52)), 0
    for _ in range(3000):
        rng.shuffle(deck)
        pairs += len({card % 13 for card in deck[:5]}) < 5
    return pairs


def annealed_tour(rng):
    tour = rng.permutation(50).tolist()
    for step in range(2000):
        i, j = sorted(rng.choice(49, 2, replace=False).tolist())
        a, b, c, d = tour[i - 1], tour[i], tour[j], tour[j + 1]
        if abs(a - c) + abs(b - d) - abs(a - b) - abs(c - d) < rng.exponential(10 / (1 + step)):
            tour[i : j + 1] = tour[i : j + 1][::-1]
    return tour[0]


def replications(rng):
    return sum(child.lognormal(0, 1, 50).max() for child in rng.spawn(300))


def bootstrap_in_scipy(rng):
    return stats.bootstrap(
        (DATA,), np.mean, n_resamples=2000, method="percentile", random_state=rng
    ).standard_error


def permutation_test_in_scipy(rng):
    def gap(x, y, axis):
        return x.mean(axis) - y.mean(axis)

    return stats.permutation_test((DATA[:30], DATA[30:60]), gap, n_resamples=3000, random_state=rng).pvalue


def resampling_in_pandas(rng):
    plain = [FRAME.sample(frac=1, replace=True, random_state=rng).x.mean() for _ in range(50)]
    return plain + [
        FRAME.sample(20, replace=True, weights="weight", random_state=rng).x.mean() for _ in range(50)
    ]


PROGRAMS = [each for each in list(globals().values()) if getattr(each, "__module__", "") == __name__]
