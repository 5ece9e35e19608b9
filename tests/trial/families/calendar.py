"""Random models at a calendar time, outside the classical one, whose ψ has kinks or jumps in it."""

from fractions import Fraction

import numpy as np
from scipy import stats

from tests.trial import case
from tests.trial.case import chances, decades, pick, short, times, whole
from tests.trial.exact import calendar
from tests.trial.exact.calendar import Transition
from tests.trial.families.identities import law
from tests.trial.families.lattices import atoms, empirical, on_and_off


def _ask(rng, model, u, truth, money=1, **options):
    """Ask at all the surpluses, to one of the tolerances that an estimate in time can meet."""
    accuracy = pick(rng, {}, {}, {}, {"atol": float(f"1e-{rng.integers(3, 8)}")})
    call = case.written("ruin_probability", model, times(u, money), options | accuracy)
    return case.Case(call, truth, accuracy.get("atol", 1e-6))


def _round_or_not(rng, x):
    """People type round numbers, and those put kinks at the very point that is asked for."""
    return pick(rng, short(x), short(x, 2), max(round(2 * x) / 2, 0.5))


def atoms_in_time(rng):
    """Lattice claims after Erlang waits, in one regime or several, at one premium."""
    states, phases = pick(rng, 1, 1, 2, 3), pick(rng, 1, 2, 2, 3, 8)
    money, clock = case.unit(rng), case.unit(rng)
    transition, largest = case.chain(rng, states), whole(rng, 2, 30)
    laws = [atoms(rng, largest) for _ in range(states)]
    waits = [pick(rng, 1, decades(rng, 0.5, 2)) for _ in range(states)]
    mean = np.mean([values @ masses for values, masses in laws]) + 0.1
    premium = _round_or_not(rng, mean * (0.9 + case.loading(rng)))
    time, state = _round_or_not(rng, decades(rng, 0.3, 20)), int(rng.integers(states))
    u = on_and_off(rng, case.surpluses(rng, largest / 6))
    transitions = [
        Transition(i, j, transition[i][j] * p, int(x), waits[i], premium)
        for i, j in np.ndindex(states, states)
        for x, p in zip(*laws[j], strict=True)
    ]
    claims = ", ".join(empirical(*each, money) for each in laws)
    rows = ", ".join(f"[stats.gamma({phases}, 0, {w * clock / phases})] * {states}" for w in waits)
    model = (
        f"rl.regime_switching(transition={transition}, claims=[{claims}], waits=[{rows}], "
        f"premium={premium * money / clock})"
    )
    truth = calendar.erlang_waits(transitions, phases, premium, u, time, state)
    return _ask(rng, model, u, truth, money, state=state, time=time * clock)


def _wait(rng):
    """Draw the text of a wait of mean near 1, which may be bounded or nearly constant."""
    width = pick(rng, 1, 0.5, decades(rng, 0.05, 1))
    return pick(
        rng,
        "stats.expon()",
        f"stats.expon({short(1 - width)}, {width})",
        f"stats.uniform({short(1 - width)}, {2 * width})",
        f"stats.triang(0.5, {short(1 - width)}, {2 * width})",
        f"stats.lognorm({width})",
        f"stats.gamma({pick(rng, 0.8, 1.5, 2.5)}, 0, 0.5)",
    )


def two_claims_in_time(rng):
    """Two claims with any atoms, waits and premiums, perhaps with interest, and then no more."""
    step = pick(rng, 1, 0.25, 0.01, 1 / np.pi)
    laws = [atoms(rng, round(4 / step)) for _ in range(2)]
    laws = [(times(values * step + pick(rng, 0, 0, 0.1), 1), masses) for values, masses in laws]
    waits, premium = [_wait(rng), _wait(rng)], _round_or_not(rng, decades(rng, 1, 3))
    premiums = [premium, pick(rng, premium, _round_or_not(rng, decades(rng, 1, 3)))]
    rates = pick(rng, [0, 0], [0, 0], [decades(rng, 0.01, 0.3) * pick(rng, 1, 1, -1)] * 2)
    time = _round_or_not(rng, decades(rng, 0.7, 4))
    (first, _), (second, _) = laws
    last_moment = max(first[-1] + second[-1] - premium * time, 0) + pick(rng, 0, 0.003)
    u = np.array([0, first[-1], short(last_moment, 12), decades(rng, 0.01, 5)])
    steps = [
        [
            Transition(k, k + 1, p, x, eval(waits[k], {"stats": stats}), premiums[k], 1 + rates[k])
            for x, p in zip(*laws[k], strict=True)
        ]
        for k in range(2)
    ]
    x, y = (empirical(*each) for each in laws)
    if any(rates) or rng.random() < 0.6:
        model = (
            f"rl.markov_interest(rates={[0, *rates, 0]}, transition=np.eye(4)[[1, 2, 3, 3]], "
            f"claims=[0, {x}, {y}, 0], waits=[{waits[0]}, {waits[0]}, {waits[1]}, {waits[1]}], "
            f"premium={[*premiums, premium, premium]})"
        )
    else:
        model = (
            f"rl.inhomogeneous(claims=lambda k: [{x}, {y}, 0][min(k, 3) - 1], "
            f"waits=lambda k: [{waits[0]}, {waits[1]}][k > 1], "
            f"premium=lambda k: {premiums}[k > 1])"
        )
    return _ask(rng, model, u, calendar.two_claims(*steps, u, time), state=0, time=time)


def force_in_time(rng):
    """A few claims under a force of interest, too large for more than two to be paid in time."""
    values, masses = atoms(rng, whole(rng, 2, 100))
    values = times(1 + values / values[-1] * pick(rng, 0.5, 1, decades(rng, 0.1, 3)), 1)
    time = _round_or_not(rng, decades(rng, 0.5, 5))
    force, rate = decades(rng, 0.005 / time, 0.7 / time), decades(rng, 0.2 / time, 3 / time)
    room = 2.99 * np.exp(-force * time)
    premium = decades(rng, 0.1, 0.9) * room / time
    premium = short(premium, pick(rng, 2, 3))
    most = room + premium / force * np.expm1(-force * time)
    u = np.array([0, values[0], 2 * values[0], short(rng.uniform(0, most))])
    u, money = u[u < most], case.unit(rng)
    model = (
        f"rl.cramer_lundberg(claims={empirical(values, masses, money)}, rate={rate}, "
        f"premium={times(premium, money)}, force_of_interest={force})"
    )
    truth = calendar.two_claims_with_force(values, masses, rate, premium, force, u, time)
    return _ask(rng, model, u, truth, money, time=time)


def disguised_poisson(rng):
    """Poisson arrivals that are not recognised as such, against Seal's formula."""
    claims, limit = law(rng), pick(rng, None, None, decades(rng, 0.7, 3))
    text = claims.text()
    if rng.random() < 0.2:
        text = f"rl.Empirical(np.random.default_rng(0).lognormal(0, 0.7, {whole(rng, 5, 1e4)}))"
    treaty = f".reinsure(limit={limit}, loading=-1)" if limit else ""
    rest = f"premium={_round_or_not(rng, claims.mean * (1 + case.loading(rng)))}){treaty}"
    u, time = case.surpluses(rng, 0.3).tolist(), _round_or_not(rng, decades(rng, 0.5, 10))
    disguised = f"rl.sparre_andersen(claims={text}, waits=stats.weibull_min(1), {rest}"
    plain = f"rl.cramer_lundberg(claims={text}, {rest}"
    twin = case.written("ruin_probability", plain, u, {"time": time, "method": "seal"})
    return _ask(rng, disguised, u, twin, time=time)


def _phased_wait(rng, mean):
    """Draw the text of a phase-type wait."""
    shape, share, ratio = pick(rng, 2, 2, 3, 6), short(rng.uniform(0.05, 0.95)), decades(rng, 1, 30)
    fast = mean / (share + (1 - share) * ratio)
    parts = f"[stats.expon(0, {fast}), stats.expon(0, {fast * ratio})]"
    mixture = f"rl.Mixture({parts}, {times([share, 1 - share], 1)})"
    return pick(rng, f"stats.expon(0, {mean})", f"stats.gamma({shape}, 0, {mean / shape})", mixture)


def phased_arrivals(rng):
    """Phase-type waits, in regimes, with up to 1e5 claims that are not recognised as phase-type.

    The same claims, given as what they are, go to the ladder method instead.
    """
    states, money, count = pick(rng, 1, 1, 2, 3), case.unit(rng), decades(rng, 0.5, 1e5)
    shapes = [pick(rng, 1, 1, 2, 5) for _ in range(states)]
    means, paces = ([decades(rng, 0.5, 2) for _ in range(states)] for _ in range(2))
    waits = ", ".join(f"[{_phased_wait(rng, pace)}] * {states}" for pace in paces)
    transition = case.chain(rng, states)
    shares = case.stationary(transition)
    premium = shares @ means / (shares @ paces) * (1 + case.loading(rng) / count**0.25) * money
    spread = pick(rng, 1, 2)
    premiums = [short(premium * spread ** rng.uniform(-1, 1), 5) for _ in range(states)]
    u = times(case.surpluses(rng, min(count**0.5, 30) / 2), money)
    accuracy = pick(rng, {}, {}, {}, {"atol": float(f"1e-{rng.integers(3, 8)}")})
    options = {"state": int(rng.integers(states)), "time": count} | accuracy

    def call(family):
        claims = (family.format(k, mean * money / k) for k, mean in zip(shapes, means, strict=True))
        model = (
            f"rl.regime_switching(transition={transition}, claims=[{', '.join(claims)}], "
            f"waits=[{waits}], premium={premiums})"
        )
        return case.written("ruin_probability", model, u, options)

    disguised, plain = call("stats.gengamma({}, 1, 0, {})"), call("stats.gamma({}, 0, {})")
    return case.Case(disguised, plain, accuracy.get("atol", 1e-6))


def lattice_waits(rng):
    """Waits of whole days, perhaps of none, in regimes, with interest, or changing with k."""
    kind, money, clock = pick(rng, "regimes", "interest", "k"), case.unit(rng), case.unit(rng)
    states = 2 if kind == "k" else int(rng.integers(1, 3))
    transition = [[0, 1], [1, 0]] if kind == "k" else case.chain(rng, states)
    claims, waits = [atoms(rng, 8) for _ in range(states)], []
    for _ in range(states):
        days = np.sort(rng.choice(6, 2, replace=False)) + (kind == "interest" or rng.random() < 0.7)
        waits.append((days, pick(rng, [0.1, 0.9], [0.3, 0.7]) if not days[0] else chances(rng, 2)))
    premiums = [pick(rng, 1, 1.5, 2, 3) for _ in range(states)]
    rates = [decades(rng, 0.01, 0.2) if kind == "interest" else 0 for _ in range(states)]
    time = whole(rng, 1, 4 if kind == "interest" else 15) + pick(rng, 0, 0, 0.5)
    transitions = [
        Transition(i, j, transition[i][j] * p * q, int(x), int(w), Fraction(premiums[i]), growth)
        for i, j in np.ndindex(states, states)
        for growth in [1 + Fraction(str(rates[j]))]
        for x, p in zip(*claims[j], strict=True)
        for w, q in zip(*waits[j], strict=True)
        if transition[i][j]
    ]
    x = f"[{', '.join(empirical(*each, money) for each in claims)}]"
    w = f"[{', '.join(empirical(*each, clock) for each in waits)}]"
    c = [premium * money / clock for premium in premiums]
    if kind == "k":
        model = (
            f"rl.inhomogeneous(claims=lambda k: {x}[k % 2], waits=lambda k: {w}[k % 2], "
            f"premium=lambda k: {c}[(k - 1) % 2])"
        )
    else:
        model = (
            f"rl.markov_interest(rates={rates}, transition={transition}, claims={x}, waits={w}, "
            f"premium={c})"
        )
    u = on_and_off(rng, case.surpluses(rng, 0.7))
    truth = calendar.dated_paths(lambda _: transitions, u, time)
    return case.ask(rng, model, u, truth, money, state=0, time=times(time, clock))


FAMILIES = [
    atoms_in_time,
    two_claims_in_time,
    force_in_time,
    disguised_poisson,
    phased_arrivals,
    lattice_waits,
]
