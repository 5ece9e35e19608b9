"""Random models with narrow, heavy, shifted, bounded and mixed claims."""

import numpy as np
from scipy import special, stats

from tests.trial import case
from tests.trial.case import ask, chances, decades, pick, short, times, whole
from tests.trial.exact import densities
from tests.trial.exact.densities import Tail
from tests.trial.exact.truth import rounded

#: The renewal equation is solved on this many cells, whose ends hold every kink and atom.
CELLS = 256


def _from_zero(rng, model, above, ultimate=True):
    horizon = whole(rng, 1, 300)
    if ultimate and rng.random() < 0.6:
        return ask(rng, model, [0], densities.spitzer(above))
    return ask(rng, model, [0], densities.sparre_andersen(above, horizon), horizon=horizon)


def narrow_totals(rng):
    """Gamma or inverse Gaussian totals with spreads down to 0.1%, from a surplus of 0."""
    spread, money = decades(rng, 1e-3, 1.5), case.unit(rng)
    shape = short(spread**-2)
    premium = short(1 + max(spread * pick(rng, decades(rng, 0.05, 7), rng.uniform(3, 7)), 0.005), 6)
    if rng.random() < 0.6:
        claims = f"stats.gamma({shape}, scale={money / shape})"
        above = lambda n: special.gammaincc(n * shape, n * shape * premium)
    else:
        claims = f"stats.invgauss({1 / shape}, scale={money * shape})"

        def above(n):
            low, high = np.sqrt(n * shape / (2 * premium)) * np.array(
                [[premium - 1], [premium + 1]]
            )
            return np.exp(-(low**2)) * (special.erfcx(low) - special.erfcx(high)) / 2

    model = f"rl.discrete_time(claims={claims}, premium={times(premium, money)})"
    return _from_zero(rng, model, above)


def gamma_renewal(rng):
    """Gamma claims and waits of any shapes, from a surplus of 0."""
    a, b = (pick(rng, decades(rng, 0.2, 5), decades(rng, 1, 1e5)) for _ in range(2))
    money, clock = case.unit(rng), case.unit(rng)
    income = 1 + max(short(np.sqrt(1 / a + 1 / b) * decades(rng, 0.05, 6)), 0.005)
    model = (
        f"rl.sparre_andersen(claims=stats.gamma({a}, scale={money / a}), "
        f"waits=stats.gamma({b}, scale={clock / b}), premium={income * money / clock})"
    )
    return _from_zero(rng, model, lambda n: special.betainc(n * b, n * a, b / (b + income * a)))


def atom_and_density(rng):
    """A total that is one fixed amount, or else gamma or Lévy, from a surplus of 0."""
    atom, money = pick(rng, 0, decades(rng, 0.01, 100)), case.unit(rng)
    weights, shape = chances(rng, 2, rare=0.4)[:: pick(rng, 1, -1)], decades(rng, 0.3, 1e6)
    # A premium with this many digits ties with no sum of atoms.
    premium = (weights[0] * atom + weights[1]) * (1 + case.loading(rng)) * (1 + 1e-3 / np.pi)
    if rng.random() < 0.8:
        part = f"stats.gamma({shape}, scale={money / shape})"
        tail = lambda count, x: special.gammaincc(count * shape, x * shape)
    else:
        part = f"stats.levy(scale={money})"
        tail = lambda count, x: special.erf(count / np.sqrt(2 * x))

    def above(steps):
        n, count = steps[:, None], np.arange(steps.max() + 1)
        room = n * premium - (n - count) * atom
        beyond = np.where(count > 0, tail(np.maximum(count, 1), np.maximum(room, 1e-300)), room < 0)
        if weights[1] < 0.5:
            return (stats.binom.pmf(count, n, weights[1]) * beyond).sum(axis=1)
        return (stats.binom.pmf(n - count, n, weights[0]) * beyond).sum(axis=1)

    claims = f"rl.Mixture([{times(atom, money)}, {part}], {weights})"
    model = f"rl.discrete_time(claims={claims}, premium={premium * money})"
    return _from_zero(rng, model, above, ultimate=False)


def scipy_law(rng, size):
    """Draw the name and arguments of a SciPy law whose bulk lies near `size`."""
    spread = decades(rng, 1e-3, 1.5)
    return pick(
        rng,
        ("lognorm", (spread, 0, size)),
        ("gamma", (short(spread**-2), 0, short(size * spread**2))),
        ("weibull_min", (short(0.7 / spread), 0, size)),
        ("lomax", (decades(rng, 1.2, 6), 0, size)),
        ("pareto", (decades(rng, 1.2, 20), 0, size)),
        ("uniform", (size, short(size * spread))),
        ("expon", (size, short(size * spread))),
        ("beta", (decades(rng, 0.5, 20), decades(rng, 0.5, 20), 0, 2 * size)),
        ("triang", (0.25, size, short(size * spread))),
    )


def _sf(name, arguments, x):
    """Return P(X > x). SciPy takes a triangle's from 1, which loses the digits near its end."""
    if name == "triang":
        peak, start, width = arguments
        return stats.triang(1 - peak, 0, width).cdf(start + width - x)
    with np.errstate(over="ignore"):
        return getattr(stats, name)(*arguments).sf(x)


def one_period(rng):
    """P(X > u + c) for a mixture of up to three laws of any kind, far into the tail."""
    count, money = int(rng.integers(1, 4)), case.unit(rng)
    parts = [scipy_law(rng, short(money * decades(rng, 0.3, 30 ** (k + 1)))) for k in range(count)]
    laws = [getattr(stats, name)(*arguments) for name, arguments in parts]
    weights = chances(rng, count, rare=0.5)
    premium = short(laws[0].median() * rng.uniform(0.5, 1))
    levels = [pick(rng, *laws).isf(decades(rng, low, 0.5)) for low in (0.1, 1e-4, 1e-15)]
    u = np.array([0, *(short(max(level - premium, 0), 6) for level in levels)])

    def tail(x):
        return sum(weight * _sf(*part, x) for weight, part in zip(weights, parts, strict=True))

    # A narrow law magnifies the rounding of u + c.
    doubt = tail((u + premium) * (1 - 1e-15)) - tail((u + premium) * (1 + 1e-15))
    texts = ", ".join(f"stats.{name}{arguments}" for name, arguments in parts)
    model = f"rl.discrete_time(claims=rl.Mixture([{texts}], {weights}), premium={premium})"
    return ask(rng, model, u, rounded(tail(u + premium), 1e-10, np.abs(doubt)), horizon=1)


def lomax_claims(rng):
    """The classical model with a power tail, out to ψ near 1e-15."""
    shape = short(pick(rng, 1, 2, 2, 3) + rng.uniform(0.2, 0.9))
    margin, money, rate = case.loading(rng), case.unit(rng), case.unit(rng)
    far = min((1e-15 * margin) ** (-1 / (shape - 1)), 1e12)
    u = np.array([0, decades(rng, 0.1, 100), decades(rng, 10, 1e4), decades(rng, 100, far)])
    claims = f"stats.lomax({shape}, scale={money})"
    model = f"rl.cramer_lundberg(claims={claims}, rate={rate}, loading={margin})"
    return ask(rng, model, u, densities.lomax(shape, margin, u), money)


def _part(rng, size, money):
    """Draw a law near the integer `size` that is smooth between integers: its text and tails."""
    kind = pick(rng, "atom", "uniform", "shifted", "lognormal", "gamma", "pareto")
    scale, width = times(size, money), whole(rng, 1, 2 * size)
    if kind == "atom":
        sf = lambda x: np.heaviside(size - x, 0.5)
        return f"{scale}", Tail(sf, lambda x: np.maximum(size - x, 0))
    if kind == "uniform":
        sf = lambda x: np.clip((size + width - x) / width, 0, 1)
        stop_loss = lambda x: np.maximum(size - x, 0) + width * sf(x) ** 2 / 2
        return f"stats.uniform({scale}, {times(width, money)})", Tail(sf, stop_loss)
    if kind == "shifted":
        sf = lambda x: np.exp(-np.maximum(x - size, 0) / width)
        stop_loss = lambda x: np.maximum(size - x, 0) + width * sf(x)
        return f"stats.expon({scale}, {times(width, money)})", Tail(sf, stop_loss)
    if kind == "pareto":
        power = decades(rng, 1.2, 5)
        sf = lambda x: np.maximum(x / size, 1) ** -power
        stop_loss = lambda x: np.maximum(size - x, 0) + np.maximum(x, size) * sf(x) / (power - 1)
        return f"stats.pareto({power}, scale={scale})", Tail(sf, stop_loss)
    if kind == "lognormal":
        s = decades(rng, min(1 / size, 0.5), 0.8)
        law, biased = stats.lognorm(s, scale=size), stats.lognorm(s, scale=size * np.exp(s * s))
        text = f"stats.lognorm({s}, scale={scale})"
    else:
        k = whole(rng, 1, size**2)
        law, biased = stats.gamma(k, scale=size / k), stats.gamma(k + 1, scale=size / k)
        text = f"stats.gamma({k}, scale={size * money / k})"
    return text, Tail(law.sf, lambda x: law.mean() * biased.sf(x) - x * law.sf(x))


def _classical(rng, count, limit=None):
    money, rate, margin = case.unit(rng), case.unit(rng), case.loading(rng)
    sizes = [whole(rng, 6, 40), whole(rng, 6, 200), whole(rng, 100, 1e6)][:count]
    texts, tails = zip(*(_part(rng, size, money) for size in sizes), strict=True)
    weights = chances(rng, count, rare=0.9 if count == 3 else 0.2)
    gross = Tail(
        lambda x: np.dot(weights, [tail.sf(x) for tail in tails]),
        lambda x: np.dot(weights, [tail.stop_loss(x) for tail in tails]),
    )
    claims = f"rl.Mixture([{', '.join(texts)}], {weights})" if count > 1 else texts[0]
    model = f"rl.cramer_lundberg(claims={claims}, rate={rate}, loading={margin})"
    income, net = (1 + margin) * gross.stop_loss(0.0), gross
    if limit is not None:
        ceded, price = gross.stop_loss(limit), short(margin * rng.uniform(0.5, 1))
        model += f".reinsure(limit={times(limit, money)}, loading={price})"
        income -= (1 + price) * ceded
        below = np.nextafter(limit, 0)
        net = Tail(
            lambda x: gross.sf(np.minimum(x, below)) * np.heaviside(limit - x, 0.5),
            lambda x: np.where(x < limit, gross.stop_loss(x) - ceded, 0),
        )
    u = np.array([0, pick(rng, sizes[0], limit or 1), *rng.integers(1, [CELLS // 4, CELLS])])
    return ask(rng, model, u, densities.renewal_equation(net, 1 / income, u, CELLS), money)


def shifted_and_bounded(rng):
    """The classical model with one law that may start above 0, or end."""
    return _classical(rng, 1)


def classical_mixtures(rng):
    """The same with an atom, a narrow part or a rare distant catastrophe mixed in."""
    return _classical(rng, pick(rng, 2, 3))


def excess_of_loss(rng):
    """The same under an excess of loss treaty."""
    return _classical(rng, pick(rng, 1, 2), limit=whole(rng, 5, 150))


FAMILIES = [
    narrow_totals,
    gamma_renewal,
    atom_and_density,
    one_period,
    lomax_claims,
    shifted_and_bounded,
    classical_mixtures,
    excess_of_loss,
]
