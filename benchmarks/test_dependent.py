"""The samplers that NumPy lacks, against SciPy and the same method in whole-array NumPy."""

import itertools

import numpy as np
import pytest
from manual import run_page
from scale import scaled
from scipy import special, stats

import fastrv

N = scaled(10**6, 10**4)
FLOOR = 4
OURS, NUMPY = fastrv.default_rng(1, threads=1), np.random.default_rng(1)


def correlations(dim):
    return 0.5 + 0.5 * np.eye(dim)


def t_vectors(shape, df, count):
    z = NUMPY.standard_normal((count, len(shape))) @ np.linalg.cholesky(shape).T
    return z if df is None else z * np.sqrt(df / NUMPY.chisquare(df, (count, 1)))


def directions(dim, count):
    z = NUMPY.standard_normal((count, dim))
    return z / np.sqrt(np.einsum("ij,ij->i", z, z))[:, None]


def wisharts(df, scale, count):
    dim = len(scale)
    a, (i, j) = np.zeros((count, dim, dim)), np.tril_indices(dim, -1)
    a[:, i, j] = NUMPY.standard_normal((count, i.size))
    a[:, range(dim), range(dim)] = np.sqrt(NUMPY.chisquare(df - np.arange(dim), (count, dim)))
    b = np.linalg.cholesky(scale) @ a
    return b @ b.mT


def around_the_first_axis(dim, kappa, count):
    """It has less to do than the others, since it turns nothing."""
    if dim == 2:
        return np.column_stack([np.cos(angles := NUMPY.vonmises(0, kappa, count)), np.sin(angles)])
    if dim == 3:
        w = 1 + np.log1p(NUMPY.random(count) * np.expm1(-2 * kappa)) / kappa
    else:
        m, w = dim - 1, np.empty(0)
        b = m / (2 * kappa + np.hypot(2 * kappa, m))
        while (left := count - w.size) > 0:
            z, x = NUMPY.beta(m / 2, m / 2, left), (1 - b) / (1 + b)
            new = (1 - (1 + b) * z) / (1 - (1 - b) * z)
            kept = kappa * (new - x) + m * np.log((1 - x * new) / (1 - x * x)) > -NUMPY.exponential(size=left)
            w = np.append(w, new[kept])
    return np.column_stack([w, np.sqrt(1 - w * w)[:, None] * directions(dim - 1, count)])


def stables(alpha, beta, count):
    v, w = NUMPY.uniform(-np.pi / 2, np.pi / 2, count), NUMPY.standard_exponential(count)
    b = np.arctan(beta * np.tan(np.pi * alpha / 2))
    turned = alpha * v + b
    return (
        np.sin(turned) / (np.cos(b) * np.cos(v)) ** (1 / alpha) * (np.cos(v - turned) / w) ** (1 / alpha - 1)
    )


def by_keys(n, k, count, p=None):
    keys = NUMPY.random((count, n)) if p is None else NUMPY.standard_exponential((count, n)) / p
    first = keys.argpartition(k - 1)[:, :k]
    return np.take_along_axis(first, np.take_along_axis(keys, first, 1).argsort(), 1)


def by_retries(n, k, count):
    rows = NUMPY.integers(n, size=(count, k))
    repeats = np.flatnonzero((np.diff(np.sort(rows)) == 0).any(axis=1))
    if repeats.size:
        rows[repeats] = by_retries(n, k, repeats.size)
    return rows


def cases():
    """Each has its name, the numbers in a value, and functions of a count: fastrv's, SciPy's and NumPy's."""
    for dim in 3, 10, 100:
        loc, c = np.zeros(dim), correlations(dim)
        yield (
            f"multivariate_t in {dim}",
            dim,
            lambda n, loc=loc, c=c: OURS.multivariate_t(loc, c, 5, n),
            lambda n, loc=loc, c=c: stats.multivariate_t.rvs(loc, c, 5, n, NUMPY),
            lambda n, loc=loc, c=c: loc + t_vectors(c, 5, n),
        )
        yield (
            f"wishart in {dim}",
            dim * dim,
            lambda n, c=c: OURS.wishart(len(c) + 2, c, n),
            lambda n, c=c: stats.wishart.rvs(len(c) + 2, c, n, NUMPY),
            lambda n, c=c: wisharts(len(c) + 2, c, n),
        )
        yield (
            f"direction in {dim}",
            dim,
            lambda n, dim=dim: OURS.direction(dim, n),
            lambda n, dim=dim: stats.uniform_direction.rvs(dim, n, NUMPY),
            lambda n, dim=dim: directions(dim, n),
        )
    for dim in 2, 3, 10, 100:
        mu = np.full(dim, dim**-0.5)
        yield (
            f"vonmises_fisher in {dim}",
            dim,
            lambda n, mu=mu: OURS.vonmises_fisher(mu, 10, n),
            lambda n, mu=mu: stats.vonmises_fisher.rvs(mu, 10, n, NUMPY),
            lambda n, dim=dim: around_the_first_axis(dim, 10, n),
        )
    yield (
        "stable",
        1,
        lambda n: OURS.stable(1.5, 0.5, size=n),
        lambda n: stats.levy_stable.rvs(1.5, 0.5, size=n, random_state=NUMPY),
        lambda n: stables(1.5, 0.5, n),
    )
    yield (
        "complex_normal",
        1,
        lambda n: OURS.complex_normal(size=n),
        None,
        lambda n: NUMPY.normal(0, 0.5**0.5, 2 * n).view(complex),
    )
    for items, k in (52, 5), (1000, 10), (10**15, 10), (1000, 500):
        yield (
            f"subsets of {k} from {items:.3g}",
            k,
            lambda n, items=items, k=k: OURS.subsets(items, k, n),
            None,
            lambda n, items=items, k=k: (by_retries if k * k < items else by_keys)(items, k, n),
        )
    for items, k in (52, 5), (200, 20), (100, 90):
        p = NUMPY.dirichlet(np.ones(items))
        yield (
            f"weighted subsets of {k} from {items}",
            k,
            lambda n, p=p, k=k: OURS.subsets(p.size, k, n, p=p),
            None,
            lambda n, p=p, k=k: by_keys(p.size, k, n, p),
        )
    for rate in 0.5, 30, 10**4:
        claims = fastrv.Compound(fastrv.Poisson(rate), fastrv.LogNormal(6, 1))

        def sums(n, rate=rate):
            ends = np.append(0, NUMPY.poisson(rate, n)).cumsum()
            return np.diff(np.append(0, NUMPY.lognormal(6, 1, ends[-1])).cumsum()[ends])

        yield (
            f"Compound of {rate} lognormals",
            max(rate, 1),
            lambda n, d=claims: d.sample(n, rng=OURS),
            None,
            sums,
        )
    for (name, laws), df in itertools.product(MARGINALS.items(), (None, 4)):
        copula = fastrv.Copula(laws, c := correlations(len(laws)), df)

        def inverted(n, laws=laws, c=c, df=df):
            x = t_vectors(c, df, n)
            u = special.ndtr(x) if df is None else special.stdtr(df, x)
            return np.column_stack([law.ppf(column) for law, column in zip(laws, u.T, strict=True)])

        yield (
            f"Copula of {name}, df={df}",
            len(laws),
            lambda n, d=copula: d.sample(n, rng=OURS),
            inverted,
            None,
        )


MARGINALS = {
    "gamma, beta and Poisson": [stats.gamma(2), stats.beta(2, 3), stats.poisson(4)],
    "ten lognormals": [stats.lognorm(0.5 + k / 10) for k in range(10)],
}
CASES = {name: rest for name, *rest in cases()}


@pytest.mark.parametrize("name", CASES)
def test_bulk(race, name):
    width, ours, *others = CASES[name]
    count = N // width // (1 + 9 * ("gamma" in name))
    peers = {peer: lambda f=f: f(count) for peer, f in zip(("scipy", "numpy"), others, strict=True) if f}
    race("dependent", name, lambda: ours(count), peers, FLOOR, count * width, 9)


@pytest.mark.parametrize("name", CASES)
def test_one_value(race, name):
    _, ours, *others = CASES[name]

    def repeated(f):
        return lambda: [f(1) for _ in range(scaled(100, 1))]

    peers = {peer: repeated(f) for peer, f in zip(("scipy", "numpy"), others, strict=True) if f}
    race("dependent, one value", name, repeated(ours), peers, 1, 100, 9)


def test_the_portfolio_in_the_manual(race):
    names = run_page("examples.md")

    def ours():
        return fastrv.monte_carlo(names["losses"], N, rng=OURS, quantiles=[0.999], progress=False)

    peers = {"numpy": lambda: np.quantile(names["losses_in_numpy"](NUMPY, N), 0.999)}
    race("examples, a path", "the portfolio", ours, peers, FLOOR, N, 3)
