"""How long `equilibria` takes for the bundled models and for five-species food webs, beside sympy's `solve`.

Run `python benchmarks/equilibria.py`. sympy works on the same equations with exact coefficients, in a process of
its own that is stopped after --patience seconds.
"""

from __future__ import annotations

import argparse
import multiprocessing
import random
import time
from itertools import combinations, pairwise
from multiprocessing.connection import Connection

import sympy as sp

import kinegen as kg
from kinegen.runtime.problem.specs import bundled_names

# Each link is (prey, predator). Species that eat nothing grow logistically.
WEBS = {
    "chain": list(pairwise(range(5))),
    "three levels": [(0, 2), (1, 2), (0, 3), (1, 3), (2, 4), (3, 4)],
    "omnivores": [(0, 2), (1, 2), (0, 3), (1, 3), (2, 3), (0, 4), (2, 4), (3, 4)],
    "all ten links": list(combinations(range(5), 2)),
}


def food_web(links: list[tuple[int, int]], shared: bool, digits: int = 3, seed: int = 0) -> kg.Model:
    """Holling type II throughout. If `shared`, all of a predator's prey saturate it together."""
    chance = random.Random(seed)
    species = sp.symbols("N1:6", nonnegative=True)
    parameters: dict[sp.Symbol, float] = {}

    def number(name: str, low: float, high: float) -> sp.Symbol:
        parameters[sp.Symbol(name)] = float(f"{chance.uniform(low, high):.{digits}g}")
        return sp.Symbol(name)

    basal = [n for i, n in enumerate(species) if all(i != predator for _, predator in links)]
    rates = {
        n: n * (number(f"r{n}", 0.8, 1.5) - n - sum(number(f"c{n}{m}", 0.1, 0.6) * m for m in basal if m != n))
        if n in basal
        else -number(f"d{n}", 0.02, 0.1) * n
        for n in species
    }
    handling = {(i, j): number(f"h{i}{j}", 0.3, 2) * species[i] for i, j in links}
    for i, j in links:
        busy = sum(term for link, term in handling.items() if link == (i, j) or (shared and link[1] == j))
        eaten = number(f"a{i}{j}", 0.5, 2) * species[i] * species[j] / (1 + busy)
        rates[species[i]] -= eaten
        rates[species[j]] += number(f"e{i}{j}", 0.3, 0.7) * eaten
    return kg.Model(rates, parameters)


def _solve(model: kg.Model, pipe: Connection) -> None:
    exact = {symbol: sp.nsimplify(value, rational=True) for symbol, value in model.parameters.items()}
    equations = [rate.subs(exact) for rate in model.parsed.reactions.values() if rate != 0]
    pipe.send(None)
    start = time.perf_counter()
    sp.solve(equations, [field for field in model.fields if field not in model.parsed.vectors], dict=True)
    pipe.send(time.perf_counter() - start)


def sympy_seconds(model: kg.Model, patience: float) -> float | None:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.Process(target=_solve, args=(model, theirs))
    process.start()
    ours.recv()
    seconds = ours.recv() if ours.poll(patience) else None
    process.terminate()
    process.join()
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patience", type=float, default=10, help="seconds given to sympy; 0 leaves it out")
    parser.add_argument("--digits", type=int, default=3, help="significant digits of the food webs' parameters")
    arguments = parser.parse_args()
    models = {name: kg.load(name) for name in bundled_names()}
    for name, links in WEBS.items():
        for shared in (True, False) if name != "chain" else (True,):
            models[f"{name}, {'shared' if shared else 'separate'} handling"] = food_web(links, shared, arguments.digits)
    print(f"{'model':36}{'found':>6}{'complete':>10}{'seconds':>10}   sympy's solve, as a multiple")
    for name, model in models.items():
        start = time.perf_counter()
        found = kg.equilibria(model)
        seconds = time.perf_counter() - start
        peer = sympy_seconds(model, arguments.patience) if arguments.patience else 0
        ratio = f"over {arguments.patience / seconds:.3g} (stopped)" if peer is None else f"{peer / seconds:.3g}"
        print(
            f"{name:36}{len(found):6}{found.complete!s:>10}{seconds:10.3f}   {ratio if peer != 0 else ''}", flush=True
        )


if __name__ == "__main__":
    main()
