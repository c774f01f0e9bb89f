"""Whole models, put together from the ingredients. Each function gives the rate of each field."""

from itertools import pairwise

from sympy import Min

from . import ingredients as parts
from .author import T, U, V, W


def _removal(author, u, chance):
    return author.use(parts.REMOVALS, u) if author.sometimes(chance) else 0


def _feeding(author, u, v, responses=parts.RESPONSES):
    """The prey's loss, and the predator's gain."""
    conversion = author.unit(v) / author.unit(u)
    eaten = author.parameter("a", 0.6, 2.5, 1 / (conversion * T)) * author.use(responses, u, v) * v
    return eaten, author.parameter("e", 0.4, 1, conversion) * eaten


def _deaths(author, v):
    crowding = author.parameter("g", 0.01, 0.3, 1 / (author.unit(v) * T)) * v**2 if author.sometimes(0.3) else 0
    return author.parameter("m", 0.08, 0.5, 1 / T) * v + crowding


def harvested(author):
    u = author.field("u", U)
    removal = author.use([*parts.REMOVALS, parts.constant_yield], u)
    immigration = author.parameter("s", 1e-4, 0.1, U / T) if author.sometimes(0.2) else 0
    return {u: parts.season(author) * author.use(parts.GROWTH, u) - removal + immigration}


def predator_and_prey(author):
    u, v = author.field("u", U), author.field("v", V)
    eaten, born = _feeding(author, u, v)
    removal = _removal(author, v, 0.25)
    growth = parts.season(author) * author.use([*parts.GROWTH, parts.chemostat], u)
    return {u: growth - eaten, v: born - _deaths(author, v) - removal}


def leslie_gower(author):
    u, v = author.field("u", U), author.field("v", V)
    eaten, _ = _feeding(author, u, v, [parts.linear, parts.saturating, parts.beddington_deangelis])
    s, c = author.parameter("s", 0.05, 1, 1 / T), author.parameter("c", 0.3, 2, U / V)
    food = u + author.parameter("other", 0.02, 0.5, U) if author.sometimes(0.5) else u
    growth = author.use([parts.logistic, parts.theta_logistic, parts.ricker], u)
    return {u: growth - eaten, v: author.spell(s * v * (1 - c * v / food), s * v - s * c * v**2 / food)}


def competitors(author):
    fields = [author.field(name, unit) for name, unit in zip("uvw"[: author.choose(2, 2, 3)], (U, V, W), strict=False)]
    rates = {}
    for u in fields:
        pressure = sum(author.parameter("b", 0.03, 0.6, 1 / (author.unit(v) * T)) * v for v in fields if v != u)
        rates[u] = author.use(parts.GROWTH if len(fields) == 2 else [parts.logistic], u) - u * pressure
    rates[fields[0]] -= _removal(author, fields[0], 0.2)
    return rates


def mutualists(author):
    u, v = author.field("u", U), author.field("v", V)

    def benefit(partner):
        return author.parameter("b", 0.3, 2, 1 / T) * parts.saturating(author, partner, None)

    crowding = author.parameter("g", 0.1, 1, 1 / (V * T)) * v
    return {
        u: author.use([parts.logistic, parts.theta_logistic], u) + u * benefit(v),
        v: v * (benefit(u) - author.parameter("m", 0.1, 0.8, 1 / T) - crowding),
    }


def food_chain(author):
    u, v, w = author.field("u", U), author.field("v", V), author.field("w", W, 0.05, 0.5)
    rates = {u: parts.season(author) * author.use([parts.logistic, parts.logistic, parts.chemostat], u)}
    for prey, predator in pairwise((u, v, w)):
        eaten, born = _feeding(author, prey, predator, [parts.linear, parts.saturating, parts.beddington_deangelis])
        rates[prey] -= eaten
        rates[predator] = born - _deaths(author, predator)
    return rates


def two_in_a_chemostat(author):
    S, u, v = author.field("S", U), author.field("u", V), author.field("v", W)
    D, supply = author.parameter("D", 0.1, 0.6, 1 / T), author.parameter("S_in", 1, 8, U)
    rates = {S: D * (parts.season(author) * supply - S)}
    for consumer in (u, v):
        eaten, born = _feeding(author, S, consumer, [parts.saturating, parts.saturating, parts.monod_haldane])
        rates[S] -= eaten
        rates[consumer] = born - D * consumer
    return rates


def closed_plankton(author):
    N, P, Z = author.conserved = author.field("N", U, 0.5, 4), author.field("P", U), author.field("Z", U)
    limitation = parts.saturating(author, N, P)
    if author.sometimes(0.3):
        limitation = Min(limitation, author.parameter("light", 0.3, 0.9))
    uptake = author.parameter("mu", 0.7, 2, 1 / T) * parts.season(author) * limitation * P
    grazed, assimilated = _feeding(author, P, Z, [parts.linear, parts.saturating])
    dead_P, dead_Z = author.parameter("d", 0.02, 0.2, 1 / T) * P, _deaths(author, Z)
    return {
        N: dead_P + dead_Z + grazed - assimilated - uptake,
        P: uptake - grazed - dead_P,
        Z: assimilated - dead_Z,
    }


def epidemic(author):
    """SIS, SIR or SEIR, in a population that is closed, renewed at a constant size, or open."""
    stages = author.choose("SI", "SIR", "SIR", "SEIR")
    S, I = author.field("S", U, 0.5, 1), author.field("I", U, 1e-6, 0.1)
    E = author.field("E", U, 0, 0) if "E" in stages else None
    R = author.field("R", U, 0, 0) if "R" in stages else None
    rates = dict.fromkeys([field for field in (S, E, I, R) if field is not None], 0)
    N = sum(rates)

    def move(source, target, flow):
        rates[source] -= flow
        rates[target] += flow

    move(I, R or S, author.parameter("gamma", 0.3, 1.5, 1 / T) * I + _removal(author, I, 0.35))
    contact = author.parameter("beta", 1, 10, 1 / T) * parts.season(author)
    move(S, E or I, contact * S * author.use(parts.INCIDENCES, I, N))
    if E:
        move(E, I, author.parameter("sigma", 0.3, 5, 1 / T) * E)
    wanes = R is not None and author.sometimes(0.5)
    if wanes:
        move(R, S, author.parameter("omega", 0.005, 0.3, 1 / T) * R)
    demography = author.choose("closed", "renewed", "open")
    author.ingredients += [stages, demography]
    author.conserved = [] if demography == "open" else list(rates)
    author.continuum = demography == "closed" and R is not None and not wanes
    if demography != "closed":
        mu = author.parameter("mu", 3e-4, 0.1, 1 / T)
        rates = {field: rate - mu * field for field, rate in rates.items()}
        rates[S] += mu * (N if author.conserved else author.parameter("N0", 0.7, 2, U))
    if demography == "open":
        rates[I] -= author.parameter("alpha", 0.01, 0.5, 1 / T) * I
    return rates


def waterborne(author):
    """Cholera: hosts whose number is constant, and the bacteria that they shed, which have units of their own."""
    S, I, R = author.conserved = (
        author.field("S", U, 0.5, 1),
        author.field("I", U, 1e-4, 0.1),
        author.field("R", U, 0, 0),
    )
    B = author.field("B", V, 0, 0)
    infected = author.parameter("beta", 0.5, 5, 1 / T) * parts.season(author) * S * parts.saturating(author, B, S)
    recovered, waned = author.parameter("gamma", 0.3, 1.5, 1 / T) * I, author.parameter("omega", 0.01, 0.3, 1 / T) * R
    shed = author.parameter("xi", 1, 10, V / (U * T)) * I
    return {
        S: waned - infected,
        I: infected - recovered,
        R: recovered - waned,
        B: shed - author.parameter("delta", 0.3, 3, 1 / T) * B,
    }


def host_and_vector(author):
    """Ross and Macdonald's malaria, in numbers of infected hosts and mosquitoes."""
    X, Y = author.field("X", U, 1e-4, 0.5), author.field("Y", V, 1e-4, 0.5)
    H, M = author.parameter("H", 1, 2, U, variable=False), author.parameter("M", 1, 2, V, variable=False)
    bites = author.parameter("a", 0.3, 3, 1 / T) * parts.season(author)
    b, c = author.parameter("b", 0.1, 1, U / V), author.parameter("c", 0.1, 1)
    return {
        X: bites * b * Y * author.spell((H - X) / H, 1 - X / H) - author.parameter("r", 0.02, 0.5, 1 / T) * X,
        Y: bites * c * X / H * (M - Y) - author.parameter("mu", 0.3, 3, 1 / T) * Y,
    }


FAMILIES = [
    *[harvested] * 3,
    *[predator_and_prey] * 6,
    waterborne,
    leslie_gower,
    *[competitors] * 2,
    mutualists,
    food_chain,
]
FAMILIES += [two_in_a_chemostat, closed_plankton, *[epidemic] * 5, host_and_vector]
