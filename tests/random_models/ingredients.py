"""Growth laws, functional responses, incidences and forcing. Each gives its plain spelling first."""

from sympy import Abs, Max, Min, Piecewise, Rational, atan, cos, cosh, exp, log, pi, sin, sinh, sqrt, tanh
from sympy.codegen.cfunctions import expm1, log1p

from .author import TIME, T

# Growth laws: the rate of a population u that is left alone.


def _rate_and_capacity(author, u):
    return author.parameter("r", 0.5, 2, 1 / T), author.parameter("K", 1, 8, author.unit(u))


def logistic(author, u):
    r, K = _rate_and_capacity(author, u)
    return author.spell(r * u * (1 - u / K), r * u - r * u**2 / K, r / K * u * (K - u))


def theta_logistic(author, u):
    r, K = _rate_and_capacity(author, u)
    theta = author.choose(2, Rational(1, 2), None, None) or author.parameter("theta", 0.4, 3, variable=False)
    return author.spell(r * u * (1 - (u / K) ** theta), r * u - r * u ** (theta + 1) / K**theta)


def gompertz(author, u):
    r, K = _rate_and_capacity(author, u)
    return author.spell(r * u * log(K / u), -r * u * log(u / K), r * u * (log(K) - log(u)))


def ricker(author, u):
    r, K = _rate_and_capacity(author, u)
    return author.spell(r * u * expm1(1 - u / K), r * u * exp(1 - u / K) - r * u, r * u * (exp((K - u) / K) - 1))


def beverton_holt(author, u):
    r, K = _rate_and_capacity(author, u)
    return author.spell(r * u * (K - u) / (K + u), 2 * r * u / (1 + u / K) - r * u)


def chemostat(author, u):
    r, K = _rate_and_capacity(author, u)
    return author.spell(r * (K - u), r * K - r * u, r * K * (1 - u / K))


def strong_allee(author, u):
    r, K = _rate_and_capacity(author, u)
    A = author.parameter("A", 0.05, 0.6, author.unit(u))
    return author.spell(r * u * (1 - u / K) * (u - A) / K, r * u * (K - u) * (u / A - 1) * A / K**2)


def mate_finding(author, u):
    r, K = _rate_and_capacity(author, u)
    A, d = author.parameter("A", 0.05, 0.6, author.unit(u)), author.parameter("d", 0.02, 0.2, 1 / T)
    mated = author.use([michaelis_menten, ivlev], u, A)
    return r * u * (mated - u / K) - d * u


GROWTH = [logistic, logistic, theta_logistic, gompertz, ricker, beverton_holt, strong_allee, mate_finding]

# Saturating curves: from 0 at u = 0 towards 1, on the scale h.


def michaelis_menten(author, u, h):
    return author.spell(u / (h + u), 1 - h / (h + u), (u / h) / (1 + u / h), 1 / (1 + h / u))


def hill(author, u, h):
    n = author.choose(2, 2, 3, None) or author.parameter("n", 1.2, 3, variable=False)
    return author.spell(u**n / (h**n + u**n), (u / h) ** n / (1 + (u / h) ** n), 1 - 1 / (1 + (u / h) ** n))


def ivlev(author, u, h):
    return author.spell(-expm1(-u / h), 1 - exp(-u / h), 1 - exp(-u / h), (exp(u / h) - 1) / exp(u / h))


def jassby_platt(author, u, h):
    z = u / h
    return author.spell(tanh(z), (1 - exp(-2 * z)) / (1 + exp(-2 * z)), 2 / (1 + exp(-2 * z)) - 1, sinh(z) / cosh(z))


def arctangent(author, u, h):
    return 2 / pi * atan(u / h)


def smith(author, u, h):
    return author.spell(u / sqrt(h**2 + u**2), (u / h) / sqrt(1 + (u / h) ** 2))


def blackman(author, u, h):
    return author.spell(
        Min(u / h, 1), Min(u, h) / h, Piecewise((u / h, u < h), (1, True)), (u + h - Abs(u - h)) / (2 * h)
    )


SATURATING = [michaelis_menten, michaelis_menten, michaelis_menten, hill, ivlev, ivlev, jassby_platt]
SATURATING += [arctangent, smith, blackman]

# Functional responses: what one predator v takes of its prey u, as a share of a typical ration.


def _half_saturation(author, u):
    return author.parameter("h", 0.3, 2, author.unit(u))


def linear(author, u, v):
    return u / _half_saturation(author, u)


def saturating(author, u, v):
    return author.use(SATURATING, u, _half_saturation(author, u))


def monod_haldane(author, u, v):
    h, i = _half_saturation(author, u), author.parameter("i", 2, 20, author.unit(u))
    return author.spell(u / (h + u + u**2 / i), i * u / (i * h + i * u + u**2))


def beddington_deangelis(author, u, v):
    h, c = _half_saturation(author, u), author.parameter("c", 0.1, 1, author.unit(u) / author.unit(v))
    return author.spell(u / (h + u + c * v), (u / h) / (1 + u / h + c * v / h))


def crowley_martin(author, u, v):
    h, c = _half_saturation(author, u), author.parameter("c", 0.05, 1, 1 / author.unit(v))
    return author.spell(u / ((h + u) * (1 + c * v)), u / (h + u + c * h * v + c * u * v))


def ratio_dependent(author, u, v):
    c = author.parameter("c", 0.5, 3, author.unit(u) / author.unit(v))
    return author.spell(u / (u + c * v), u / (u + c * v), (u / v) / (c + u / v))


def square_root(author, u, v):
    author.exhaustible = True
    h = _half_saturation(author, u)
    return author.spell(sqrt(u / h), sqrt(u) / sqrt(h), (u / h) ** 0.5) / 2


def refuge(author, u, v):
    h, m = _half_saturation(author, u), author.parameter("refuge", 0.05, 0.4, author.unit(u))
    exposed = author.spell(Max(u - m, 0), u - Min(u, m), Piecewise((u - m, u > m), (0, True)))
    return exposed / (h + exposed)


RESPONSES = [linear, *[saturating] * 6, monod_haldane, beddington_deangelis, crowley_martin, ratio_dependent]
RESPONSES += [square_root, refuge]

# Incidences: the force of infection, as a share of the contact rate. N is the sum of the fields.


def _typical(author, I, low, high):
    return author.parameter("h", low, high, author.unit(I))


def mass_action(author, I, N):
    return I / _typical(author, I, 0.7, 1.5)


def frequency_dependent(author, I, N):
    return I / N


def saturated(author, I, N):
    return author.use([michaelis_menten, ivlev], I, _typical(author, I, 0.3, 1))


def psychological(author, I, N):
    h = _typical(author, I, 0.3, 1)
    return author.spell(I / h / (1 + (3 * I / h) ** 2), h * I / (h**2 + 9 * I**2))


def cooperative(author, I, N):
    return author.use([hill], I, _typical(author, I, 0.05, 0.3))


def media(author, I, N):
    return I / N * exp(-I / _typical(author, I, 0.05, 1))


def negative_binomial(author, I, N):
    h = _typical(author, I, 0.3, 1)
    return author.spell(log1p(I / h), log(1 + I / h), log(h + I) - log(h), log((h + I) / h))


INCIDENCES = [mass_action, mass_action, frequency_dependent, frequency_dependent, saturated, psychological]
INCIDENCES += [cooperative, media, negative_binomial]

# Removals from u: harvests, and treatment.


def _effort(author):
    return author.parameter("q", 0.05, 0.6, 1 / T)


def constant_effort(author, u):
    return _effort(author) * u


def limited_capacity(author, u):
    h = author.parameter("h", 0.05, 0.5, author.unit(u))
    return author.parameter("q", 0.05, 0.8, author.unit(u) / T) * author.use(SATURATING, u, h)


def constant_yield(author, u):
    author.exhaustible = True
    return author.parameter("q", 0.02, 0.5, author.unit(u) / T)


def threshold_policy(author, u):
    level = author.parameter("level", 0.1, 1, author.unit(u))
    return 3 * _effort(author) * u * author.above(u, level)


def open_season(author, u):
    share, period = author.parameter("share", 0.003, 0.5), author.parameter("period", 1, 10, T)
    return _effort(author) / share * u * author.during(share, period)


REMOVALS = [constant_effort, limited_capacity, limited_capacity, threshold_policy, threshold_policy, open_season]

# Forcing: a factor with a mean near 1.


def sinusoid(author):
    depth, period = author.parameter("depth", 0.05, 0.9), author.parameter("period", 1, 10, T)
    phase = 2 * pi * TIME / period
    return author.spell(1 + depth * cos(phase), 1 + depth - 2 * depth * sin(phase / 2) ** 2)


def growing_season(author):
    phase = 2 * pi * TIME / author.parameter("period", 1, 10, T)
    return 3 * author.spell(Max(sin(phase), 0), (sin(phase) + Abs(sin(phase))) / 2)


def school_terms(author):
    share, period = author.parameter("share", 0.3, 0.8), author.parameter("period", 1, 10, T)
    return Rational(1, 2) + author.during(share, period)


def season(author):
    """A seasonal factor for one model in seven, and else 1."""
    if not author.sometimes(1 / 7):
        return 1
    return author.use([sinusoid, sinusoid, growing_season, *([] if author.has_switch else [school_terms])])
