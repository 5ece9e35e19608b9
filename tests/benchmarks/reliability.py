"""How often the default call gives up, and how often its interval misses, on random models."""

import signal
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import ruinlib as rl
from ruinlib.laws.base import has_many_atoms
from tests.examples import random_model

MODELS = 500
#: The processor seconds after which a call is stopped.
PATIENCE = 30


def stop(*_):
    raise TimeoutError


def ask(*arguments, **options):
    signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    try:
        return rl.ruin_probability(*arguments, **options)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def trial(seed):
    """Return the method, the seconds, and the outcome against a finer answer.

    That answer comes from another method if one can give it, and otherwise from the same one.
    """
    model, state = random_model(seed)
    rng = np.random.default_rng([seed, 1])
    u = np.append(0, rng.uniform(0, [1, 5, 20]))
    when = [{}, {}, {"horizon": int(rng.integers(1, 50))}, {"time": rng.uniform(0.5, 10)}][seed % 4]
    start = time.process_time()
    try:
        found = ask(model, u, state=state, **when)
    except rl.AccuracyError:
        return "none", time.process_time() - start, "gave up"
    except TimeoutError:
        return "none", PATIENCE, "stopped"
    seconds = time.process_time() - start
    rough = found.method == "grid" or any(has_many_atoms(move.claim) for move in model.moves())
    others = ["ladder", "pollaczek-khinchine", "seal", *([] if rough else ["panels"])]
    atol = max(found.error.max() / (4 if rough else 20), 1e-7 if "time" in when else 1e-9)
    for method in [*(name for name in others if name != found.method), found.method]:
        try:
            finer = ask(model, u, state=state, atol=atol, method=method, **when)
        except (ValueError, rl.AccuracyError, TimeoutError):
            continue
        missed = (np.maximum(finer.lower - found.upper, found.lower - finer.upper) > 0).any()
        held = "held, by the same method" if finer.method == found.method else "held, by another"
        return found.method, seconds, "missed" if missed else held
    return found.method, seconds, "no finer answer"


def show():
    with ProcessPoolExecutor() as pool:
        methods, seconds, outcomes = zip(*pool.map(trial, range(MODELS)), strict=True)
    print(f"\n{MODELS} random models:", dict(Counter(outcomes)))
    print("Those with a horizon:", dict(Counter(outcomes[2::4])))
    print("Those with a time:", dict(Counter(outcomes[3::4])))
    print("Methods:", dict(Counter(methods)))
    print("Seconds (median, 95%, most):", np.percentile(seconds, [50, 95, 100]).round(2))
    print("Seeds to look at:", [k for k, o in enumerate(outcomes) if not o.startswith("held")])
