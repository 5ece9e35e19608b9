"""Random models whose claims take separate values."""

import numpy as np
from scipy import stats

from tests.trial import case
from tests.trial.case import ask, chances, decades, pick, short, times, whole
from tests.trial.exact import integers
from tests.trial.exact.integers import Branch

#: The longest decay length 1 / R, in lattice steps, that keeps an exact answer cheap.
LONGEST_DECAY = 4000
#: The least deviation of a density, as a share of the mean claim, as in the other families.
NARROWEST = 1e-3


def empirical(values, masses, money=1):
    return f"rl.Empirical({times(values, money)}, {masses})"


def atoms(rng, largest, rare=0.2):
    """Draw two to five integers up to `largest`, and their masses."""
    count = min(int(rng.integers(2, 6)), largest + 1)
    values = np.sort(rng.choice(largest + 1, count, replace=False))
    return values, chances(rng, count, rare)


def on_and_off(rng, u):
    """Move each surplus to an integer, or to a little off one."""
    return np.floor(u) + rng.choice([0, 0, 0, 0.5, 0.001, 0.999], len(u))


def walk(rng, claims, values, masses, premium, money=1):
    """Ask about a walk for ever, if it has a profit and that is cheap, or for some periods."""
    model = f"rl.discrete_time(claims={claims}, premium={times(premium, money)})"
    losses, masses = values - premium, np.asarray(masses)
    drift = losses @ masses
    if drift < -1e-6 and rng.random() < 0.65:
        length = 1 / integers.exponent(losses, masses)
        if length < LONGEST_DECAY:
            u = on_and_off(rng, case.surpluses(rng, length))
            return ask(rng, model, u, integers.wiener_hopf(losses, masses, u), money)
    horizon = whole(rng, 1, np.clip(np.sqrt(1e6 / np.ptp(losses)), 2, 200))
    deviation = np.sqrt(horizon * (losses - drift) ** 2 @ masses)
    u = on_and_off(rng, case.surpluses(rng, deviation / 5))
    truth = integers.by_convolution(losses, masses, u, horizon)
    return ask(rng, model, u, truth, money, horizon=horizon)


def _counts(rng, mean):
    """Draw a law of counts near this mean: its text, values, masses, mean and variance."""
    kind = pick(rng, "poisson", "binom", "nbinom", "nbinom")
    if kind == "poisson":
        claims, a, b, variance = f"stats.poisson({mean})", 0, mean, mean
    elif kind == "binom":
        p = pick(rng, 0.01, 0.1, 0.25, 0.5)
        n = int(mean / p) + 20
        a = -p / (1 - np.longdouble(p))
        claims, b, mean, variance = f"stats.binom({n}, {p})", -(n + 1) * a, n * p, n * p * (1 - p)
    else:
        p = decades(rng, max(1e-3, mean / 1e7), 0.9)
        n = max(short(mean * p / (1 - p)), 0.5)
        a, mean = 1 - np.longdouble(p), n * (1 - p) / p
        claims, b, variance = f"stats.nbinom({n}, {p})", (n - 1) * a, mean / p
    return claims, *integers.counting_law(a, b, mean, np.sqrt(variance)), mean, variance


def integer_totals(rng):
    """Poisson, binomial and negative binomial totals, with means up to 1e6."""
    claims, values, masses, mean, variance = _counts(rng, decades(rng, 1, 1e6))
    margin = max(decades(rng, 0.1, 6) * np.sqrt(variance), 0.005 * mean)
    premium = min(int(mean + margin) + 1, values.max() - 1)
    return walk(rng, claims, values, masses, premium)


def fractional_premium(rng):
    """Such totals for ever, with a premium between two integers, as a loading gives."""
    claims, values, masses, mean, variance = _counts(rng, decades(rng, 1, 1e5))
    margin = decades(rng, 0.03, 1) * np.sqrt(variance)
    length = variance / (2 * margin)
    parts = [q for q in (2, 4, 5, 10, 20, 25, 100, 125, 1000) if q * length < 2 * LONGEST_DECAY]
    if not parts:
        return fractional_premium(rng)
    q = pick(rng, *parts[-3:])
    premium = int(q * (mean + margin)) + 1
    u = np.floor(q * on_and_off(rng, case.surpluses(rng, length)))
    model = f"rl.discrete_time(claims={claims}, premium={premium / q})"
    return ask(rng, model, u / q, integers.wiener_hopf(q * values - premium, masses, u))


def few_atoms(rng):
    """A few amounts on a lattice of any span, perhaps with a rare large one."""
    values, masses = atoms(rng, whole(rng, 2, 3000))
    values = values + pick(rng, 0, 0, whole(rng, 1, 1e6))
    if values[-1] - values[0] == 1:
        values[-1] += 1
    mean = values @ masses
    premium = min(int(mean + (mean - values[0]) * case.loading(rng)) + 1, values[-1] - 1)
    money = case.unit(rng)
    return walk(rng, empirical(values, masses, money), values, masses, int(premium), money)


def blurred_atoms(rng):
    """A few amounts, or the waits, are spread too little to carry a path over half a unit."""
    values, masses = atoms(rng, whole(rng, 2, 60), rare=0.5)
    values, money = values + 1, case.unit(rng)
    values[-1] += 1
    mean = values @ masses
    premium = min(int(mean + (mean - values[0]) * case.loading(rng)) + 1, values[-1] - 1)
    losses, masses = values - premium, np.array(masses)
    drift = losses @ masses
    variance = (losses - drift) ** 2 @ masses
    if drift < 0 and variance < 10 * drift**2 and rng.random() < 0.5:
        u = np.floor(case.surpluses(rng, 0.3 / integers.exponent(losses, masses))) + 0.5
        horizon, truth = None, integers.wiener_hopf(losses, masses, u)
        steps = 100 * (1 + variance / drift**2) + 10 * (u.max() + losses[-1]) / abs(drift)
    else:
        steps = horizon = whole(rng, 1, 100)
        u = np.floor(case.surpluses(rng, np.sqrt(horizon * variance) / 10 + 0.3)) + 0.5
        truth = integers.by_convolution(losses, masses, u, horizon)
    # By Hoeffding's inequality, the spreads add up to a half with a chance below exp(-50).
    blur = short(decades(rng, 0.1, 1) * max(0.49 / steps, 0.05 / np.sqrt(steps)))
    if blur * stats.beta(3, 3, -1, 2).std() < NARROWEST * mean:
        return blurred_atoms(rng)

    def spread(centre, by):
        return f"stats.beta(3, 3, {short(centre - by, 15)}, {short(2 * by, 15)})"

    if rng.random() < 0.3:
        laws = f"claims={empirical(values, masses.tolist(), money)}"
        laws += f", waits={spread(1, blur / premium)}"
    else:
        blurred = rng.random(len(values)) < 0.6
        blurred[masses.argmax()] = True
        parts = [
            spread(x * money, blur * money) if is_blurred else str(times(x, money))
            for x, is_blurred in zip(values, blurred, strict=True)
        ]
        laws = f"claims=rl.Mixture([{', '.join(parts)}], {masses.tolist()}), waits=1"
    model = f"rl.sparre_andersen({laws}, premium={times(premium, money)})"
    return ask(rng, model, u, truth, money, horizon=horizon)


def large_sample(rng):
    """Up to 100,000 recorded totals, in whole units or in hundredths."""
    size, median, spread = whole(rng, 50, 1e5), whole(rng, 20, 2000), decades(rng, 0.05, 1)
    seed, divisor = int(rng.integers(1000)), pick(rng, 1, 100)
    sample = (median * np.random.default_rng(seed).lognormal(0, spread, size)).round()
    text = f"({median} * np.random.default_rng({seed}).lognormal(0, {spread}, {size})).round()"
    values, counts = np.unique(sample.astype(int), return_counts=True)
    premium = min(int(sample.mean() + decades(rng, 0.1, 3) * sample.std()) + 1, values[-1] - 1)
    claims = f"rl.Empirical({text} / {divisor})"
    return walk(rng, claims, values, counts / size, int(premium), 1 / divisor)


def small_sample(rng):
    """Up to 80 recorded totals, in units too small for a grid to follow cheaply."""
    size, spread = whole(rng, 4, 80), pick(rng, 0.3, 0.6, 1)
    values = rng.lognormal(0, spread, size)
    values = np.ceil(values / values.std() * whole(rng, 2000, 6000)).astype(int)
    premium = int(values.mean() + decades(rng, 0.2, 1) * values.std())
    if premium > values.max() - values.std() / 10:
        return small_sample(rng)
    losses, masses = values - premium, np.full(size, 1 / size)
    u = on_and_off(rng, case.surpluses(rng, 0.5 / integers.exponent(losses, masses)))
    if horizon := pick(rng, None, whole(rng, 3, 40)):
        truth = integers.by_convolution(losses, masses, u, horizon)
    else:
        truth = integers.wiener_hopf(losses, masses, u)
    model = f"rl.discrete_time(claims=rl.Empirical({values.tolist()}), premium={premium})"
    return ask(rng, model, u, truth, horizon=horizon)


def large_amounts(rng):
    """A few integer amounts up to 1e6 with no common factor, over a few periods."""
    values, masses = atoms(rng, whole(rng, 1e3, 1e6))
    premium, horizon = int(values @ masses * (1 + case.loading(rng))), whole(rng, 1, 20)
    branches = [Branch(0, 0, p, x - premium) for x, p in zip(values, masses, strict=True)]
    jump = max(rng.choice(values, 2).sum() - 2 * premium, values[-1] - premium, 1)
    u = np.array([0, jump - 1, jump, rng.integers(2 * values[-1])])
    model = f"rl.discrete_time(claims={empirical(values, masses)}, premium={premium})"
    return ask(rng, model, u, integers.by_paths(branches, u, horizon), horizon=horizon)


def _branches(source, target, chance, law, premium):
    pairs = zip(*law, strict=True)
    return [Branch(source, target, chance * p, int(x - premium)) for x, p in pairs]


def lattice_regimes(rng):
    """A chain switches lattice claims and premiums."""
    states, largest, money = int(rng.integers(2, 5)), whole(rng, 3, 20), case.unit(rng)
    transition, laws = case.chain(rng, states), [atoms(rng, largest) for _ in range(states)]
    means = np.array([values @ masses for values, masses in laws])
    weights = case.stationary(transition)
    premiums = rng.integers(0, largest // 2 + 1, states)
    least_loading = 0.02 / (1 - np.trace(transition) / states) ** 0.5  # Keeps the answer cheap.
    while weights @ premiums <= (1 + least_loading) * weights @ means:
        premiums[rng.integers(states)] += 1
    branches = [
        branch
        for i, j in np.ndindex(states, states)
        for branch in _branches(i, j, transition[i][j], laws[j], premiums[i])
    ]
    claims = ", ".join(empirical(*law, money) for law in laws)
    model = (
        f"rl.regime_switching(transition={transition}, claims=[{claims}], "
        f"premium={times(premiums, money)})"
    )
    state, horizon = int(rng.integers(states)), pick(rng, None, whole(rng, 1, 200))
    if np.trace(transition) > 0.98 * states:  # For ever would need too large a linear system.
        horizon = whole(rng, 1, 300)
    u = on_and_off(rng, case.surpluses(rng, largest / 2))
    if horizon is None:
        truth = integers.by_linear_system(branches, u, state)
    else:
        truth = integers.by_recursion([branches] * horizon, u, state)
    return ask(rng, model, u, truth, money, state=state, horizon=horizon)


def lattice_cycles(rng):
    """Lattice claims that repeat, as a list or as a function of k."""
    period, largest, money = whole(rng, 2, 12), whole(rng, 3, 15), case.unit(rng)
    laws = [atoms(rng, largest) for _ in range(period)]
    mean = np.mean([values @ masses for values, masses in laws])
    premium = int(mean * (1.02 + decades(rng, 0.005, 0.5))) + 1
    claims = "[" + ", ".join(empirical(*law, money) for law in laws) + "]"
    claims = pick(rng, claims, claims, f"lambda k: {claims}[(k - 1) % {period}]")
    model = f"rl.inhomogeneous(claims={claims}, premium={times(premium, money)})"
    steps = [_branches(k, (k + 1) % period, 1, law, premium) for k, law in enumerate(laws)]
    u, horizon = (
        on_and_off(rng, case.surpluses(rng, largest / 3)),
        pick(rng, None, whole(rng, 1, 300)),
    )
    if horizon is None:
        truth = integers.by_linear_system([branch for step in steps for branch in step], u)
    else:
        truth = integers.by_recursion([steps[k % period] for k in range(horizon)], u)
    provable = horizon is not None or not claims.startswith("lambda")
    return ask(rng, model, u, truth, money, provable, horizon=horizon)


def functions_of_k(rng):
    """A claim whose chance drifts, or whose size has one late shock, within a horizon."""
    size, horizon = whole(rng, 2, 12), whole(rng, 2, 400)
    usual = short(1 / (size * (1 + case.loading(rng))))
    early, pace = decades(rng, 0.01, 0.9), whole(rng, 1, 100)
    late, shock = int(rng.integers(1, horizon + 1)), pick(rng, 0, whole(rng, 1, 60))
    chance = f"({usual} * k + {early} * {pace}) / (k + {pace})"
    claims = (
        f"lambda k: rl.Empirical([0, {size} + {shock} * (k == {late})], [1 - {chance}, {chance}])"
    )
    steps = []
    for k in range(1, horizon + 1):
        p = (usual * k + early * pace) / (k + pace)
        steps.append(_branches(0, 0, 1, ([0, size + shock * (k == late)], [1 - p, p]), 1))
    u = on_and_off(rng, case.surpluses(rng, size))
    model = f"rl.inhomogeneous(claims={claims}, premium=1)"
    return ask(rng, model, u, integers.by_recursion(steps, u), horizon=horizon)


def interest_on_atoms(rng):
    """A few claims and a chain of interest rates, some negative, over a few periods."""
    states, money = int(rng.integers(1, 3)), case.unit(rng)
    transition = case.chain(rng, states)
    rates = [decades(rng, 1e-3, 0.3) * pick(rng, 1, 1, 1, -1) for _ in range(states)]
    values, masses = atoms(rng, whole(rng, 3, 1e4))
    premium = short(values @ masses * (1 + case.loading(rng)), 4)
    branches = [
        Branch(i, j, transition[i][j] * p, x - premium, 1 + rates[j])
        for i, j in np.ndindex(states, states)
        for x, p in zip(values, masses, strict=True)
    ]
    horizon = int(rng.integers(1, np.log(1e5) / np.log(states * len(values)) + 1))
    u, state = case.surpluses(rng, values[-1] / 10), int(rng.integers(states))
    model = (
        f"rl.markov_interest(rates={rates}, transition={transition}, "
        f"claims={empirical(values, masses, money)}, premium={times(premium, money)})"
    )
    truth = integers.by_paths(branches, u, horizon, state, 1e-10 * values[-1])
    return ask(rng, model, u, truth, money, state=state, horizon=horizon)


def cash_flows(rng):
    """Premiums and claims that are two chains, with random interest, over a few periods."""
    premiums = [decades(rng, 1, 3), decades(rng, 1, 6)]
    claims = [decades(rng, 0.1, 2), decades(rng, 3, 10)]
    first, second, money = case.chain(rng, 2), case.chain(rng, 2), case.unit(rng)
    rates, masses = [decades(rng, 1e-3, 0.2) for _ in range(2)], chances(rng, 2)
    timing, horizon = pick(rng, "start", "end"), int(rng.integers(1, 7))
    branches = []
    for i, r, j, s, k in np.ndindex(2, 2, 2, 2, 2):
        income = premiums[j] * (1 + rates[k]) if timing == "start" else premiums[j]
        chance = first[i][j] * second[r][s] * masses[k]
        branches.append(Branch((i, r), (j, s), chance, claims[s] - income, 1 + rates[k]))
    model = (
        f"rl.markov_cash_flows(premiums={times(premiums, money)}, premium_transition={first}, "
        f"claims={times(claims, money)}, claim_transition={second}, "
        f"interest={empirical(rates, masses)}, timing={timing!r})"
    )
    u, state = case.surpluses(rng, 0.7), tuple(rng.integers(2, size=2).tolist())
    truth = integers.by_paths(branches, u, horizon, state, 1e-9)
    return ask(rng, model, u, truth, money, state=state, horizon=horizon)


def _poisson_lattice(rng, calendar):
    money, clock, margin = case.unit(rng), case.unit(rng), case.loading(rng)
    values, masses = pick(rng, (np.ones(1, int), [1.0]), atoms(rng, whole(rng, 2, 40)))
    if values @ masses < 0.1:  # Else nearly all of a vast number of claims would be nil.
        values = values + 1
    rate = short(1 / ((1 + margin) * (values @ masses)), 4)
    claims, premium, treaty = empirical(values, masses, money), 1, ""
    if values[-1] > 1 and rng.random() < 0.3:
        limit, price = int(rng.integers(1, values[-1])), case.loading(rng)
        premium += (1 + price) * rate * np.maximum(values - limit, 0) @ masses
        values = np.minimum(values, limit)
        treaty = f".reinsure(limit={times(limit, money)}, loading={price})"
    model = (
        f"rl.cramer_lundberg(claims={claims}, rate={rate / clock}, "
        f"premium={premium * money / clock}){treaty}"
    )
    length = rate * values**2 @ masses / (2 * (1 - rate * values @ masses))
    time = None
    if calendar:
        time = decades(rng, 0.3, 200)
        length = min(length, np.sqrt(time * rate * values**2 @ masses) / 4)
    u = case.surpluses(rng, min(max(length, values[-1] / 8), 1000))
    u = pick(rng, u, np.floor(u))
    truth = integers.poisson_arrivals(values, masses, rate, u, time)
    return ask(rng, model, u, truth, money, time=times(time, clock) if calendar else None)


def poisson_lattice(rng):
    """Poisson arrivals of one or a few amounts, perhaps under excess of loss."""
    return _poisson_lattice(rng, calendar=False)


def poisson_lattice_in_time(rng):
    """The same within a calendar time."""
    return _poisson_lattice(rng, calendar=True)


def lattice_capital(rng):
    """The capital of a walk, for a target between two steps of ψ."""
    size, money = whole(rng, 3, 60), case.unit(rng)
    premium = int(rng.integers(1, size))
    p = short(premium / (size * (1 + decades(rng, 0.02, 2))))
    losses, masses = np.array([-premium, size - premium]), np.array([1 - p, p])
    levels = np.arange(int(30 / integers.exponent(losses, masses)) + 2 * size)
    psi = integers.wiener_hopf(losses, masses, levels).value
    drops = np.flatnonzero((psi[1:] < 0.9999 * psi[:-1]) & (psi[1:] > 1e-10))
    level = rng.choice(drops) + 1
    target = short(np.sqrt(psi[level - 1] * psi[level]), 7)
    claims = empirical([0, size], times(masses, 1), money)
    model = f"rl.discrete_time(claims={claims}, premium={times(premium, money)})"
    call = case.written("required_capital", model, target, {})
    return case.Case(call, integers.rounded(level * money, 1e-9))


FAMILIES = [
    integer_totals,
    fractional_premium,
    few_atoms,
    blurred_atoms,
    large_sample,
    small_sample,
    large_amounts,
    lattice_regimes,
    lattice_cycles,
    functions_of_k,
    interest_on_atoms,
    cash_flows,
    poisson_lattice,
    poisson_lattice_in_time,
    lattice_capital,
]
