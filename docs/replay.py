"""Algorithm 1, from algorithm.md alone. Run: python docs/replay.py docs/vectors.json

It imports nothing from rerand, and starts again from the raw covariates at every cohort. Symbols
and section numbers are those of algorithm.md. An assignment lists each subject's slot, from 0.
"""

import hashlib
import json
import sys
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, combinations, count
from math import ceil, factorial, floor, gamma, gcd, inf, isclose, isqrt, lcm, log, pi, prod, sqrt
from pathlib import Path

import numpy as np
import rustworkx
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import chi2, ncx2, truncnorm

DEFAULTS = {
    "method": "rerandomization",
    "distance": "pooled",
    "rule": "unified",
    "strata": [],
    "budget": 10000,
    "schedule": "optimal",
    "min_allocations": 1000,
    "q": 0.75,
    "max_imbalance": 3,
}
DEFAULTS_OF_EDITION_2 = {"min_allocations": 10**6}
IN_TURN = ("blocks", "big-stick", "minimization")
MERGED_ALWAYS = ("big-stick", "minimization")
MERGED_IN_EDITION_2 = ("rerandomization", "best-of", "complete")
WORD = 2**64 - 1


@dataclass
class RunCohort:
    """One cohort in one run. Subjects are numbered from 0 through the whole trial."""

    settings: dict
    earlier: list
    """The assignment of the earlier cohorts."""
    z: np.ndarray
    """Every subject's row."""
    blocks: list
    """Each block's columns of z, as a slice, and its tier weight."""
    pairs: list
    groups: list
    """Each group's members, and its sets of counts with their chances."""
    budget: int = 0
    """s_k, once it is known."""

    @property
    def size(self):
        return len(self.z) - len(self.earlier)

    @property
    def allocations(self):
        """A_k."""
        omega = self.settings["omega"]
        of_groups = prod(allocations(omega, len(members)) for members, _ in self.groups)
        return 2 ** len(self.pairs) * of_groups


def settings_of(design):
    """The design's `balance` with its defaults, and the other keys that matter here."""
    balance = design.get("balance", {})
    is_edition_2 = design.get("edition") == 2
    settings = DEFAULTS | (DEFAULTS_OF_EDITION_2 if is_edition_2 else {}) | balance
    settings["gives_way"] = is_edition_2 and settings["min_allocations"] == 10**6
    settings["has_floor"] = is_edition_2 and design.get("blinded", False)
    if settings["method"] == "minimization":
        settings["q"] = balance.get("q", 0.8)
    covariates = design["covariates"]
    settings["covariates"] = [each for each in covariates if each.get("balance") is not False]
    settings["plan"] = design["planned_cohorts"]
    return settings | arms_and_slots(design, settings["method"])


# Arms and slots


def lowest_terms(weights):
    fractions = [Fraction(str(weight)) for weight in weights]
    denominator = lcm(*(fraction.denominator for fraction in fractions))
    whole = [int(fraction * denominator) for fraction in fractions]
    return [number // gcd(*whole) for number in whole]


def arms_and_slots(design, method):
    """The ratio, the closed arms, the arm of every slot, and ω_h under each open slot h."""
    arms = design["arms"]
    ratio = lowest_terms([arm.get("weight", 1) for arm in arms])
    closed = [index for index, arm in enumerate(arms) if arm.get("closed")]

    is_edition_2 = design.get("edition") == 2
    method_merges = method in MERGED_ALWAYS or (is_edition_2 and method in MERGED_IN_EDITION_2)
    if method_merges and sum(ratio) <= 8:
        slot_arms = [arm for arm, w in enumerate(ratio) for _ in range(w)]
        weights = [1] * len(slot_arms)
    else:
        slot_arms = list(range(len(arms)))
        weights = ratio

    open_slots = [h for h, arm in enumerate(slot_arms) if arm not in closed]
    open_weight = sum(weights[h] for h in open_slots)
    omega = {h: Fraction(weights[h], open_weight) for h in open_slots}
    return {"ratio": ratio, "closed": closed, "slot_arms": slot_arms, "omega": omega}


def has_two_slots(settings):
    """Whether there are two in all, open or not."""
    return len(settings["slot_arms"]) == 2


def digits(indices, number):
    """The digits that record.md gives to some of this number of arms, or of slots."""
    if number == 2:
        indices = [1 - index for index in indices]
    return "".join(map(str, indices))


# §1. Columns and strata


def find_strata(settings, subjects):
    """The subjects of each stratum, under its levels."""
    strata = {}
    for i, subject in enumerate(subjects):
        levels = tuple(subject[name] for name in settings["strata"])
        strata.setdefault(levels, []).append(i)
    return strata


def balanced(settings):
    """The covariates that are coded."""
    return [each for each in settings["covariates"] if each["name"] not in settings["strata"]]


def code_columns(settings, subjects):
    """The coded columns, with NaN where missing, and the covariate of each."""
    columns = []
    owners = []
    for covariate in balanced(settings):
        values = [subject.get(covariate["name"]) for subject in subjects]
        if covariate["type"] == "continuous":
            transform = getattr(np, covariate.get("transform") or "array")
            columns.append(transform(np.array(values, float)))
            owners.append(covariate)
        else:
            for level in covariate["levels"][1:]:
                columns.append([None if value is None else value == level for value in values])
                owners.append(covariate)
    X = np.array(columns, float).reshape(len(columns), len(subjects)).T
    return X, owners


# §2. Rows and scores


def fill(X):
    """Put each column's mean in place of its missing values."""
    missing = np.isnan(X)
    means = np.nansum(X, axis=0) / np.maximum(1, (~missing).sum(axis=0))
    return np.where(missing, means, X)


def standardize(X, strata=(slice(None),)):
    Y = np.zeros_like(X)
    for members in strata:
        own = X[members]
        is_constant = np.ptp(own, axis=0) <= 1e-12 * abs(own).max(axis=0)
        Y[members] = np.where(is_constant, 0, own - own.mean(axis=0))
    lengths = np.where(Y.any(axis=0), np.linalg.norm(Y, axis=0), 1)
    return Y / lengths


def directions(X, before=None):
    """U and Vᵀ, kept to the singular values above 10⁻⁷ of the largest of `before`, or of X."""
    U, singular_values, Vt = np.linalg.svd(X, full_matrices=False)
    largest = np.linalg.svdvals(X if before is None else before).max(initial=0)
    keep = singular_values > 1e-7 * largest
    return U[:, keep], Vt[keep]


def pooled_blocks(settings, Y, owners, freedom):
    tiers = np.array([owner.get("tier", 1) - 1 for owner in owners], int)
    widths = np.bincount(tiers)
    if settings.get("tier_weights"):
        weights = np.array(settings["tier_weights"])
    elif settings.get("tier_r2"):
        weights = settings["tier_r2"] / widths
    else:
        weights = np.ones(len(widths))

    blocks = []
    earlier = np.zeros((len(Y), 0))
    for tier in range(len(weights)):
        weight = weights[tier] / weights[tiers].mean()
        own = Y[:, tiers == tier]
        U, _ = directions(own - earlier @ (earlier.T @ own), before=own)
        earlier = np.hstack([earlier, U])
        scale = weight if settings["rule"] == "unified" else 1
        blocks.append((U * sqrt(freedom * scale), weight))
    return blocks


def euclidean_blocks(Y, owners, freedom):
    weights = np.array([owner.get("weight", 1) for owner in owners])
    blocks = []
    for j in np.flatnonzero(Y.any(axis=0)):
        blocks.append((Y[:, [j]] * sqrt(freedom * weights[j] / weights.mean()), 1))
    return blocks


def per_stratum_blocks(settings, X, strata):
    weights = settings.get("stratum_weights") or {}
    blocks = []
    for levels, members in strata.items():
        U, _ = directions(standardize(fill(X)[members]))
        block = np.zeros((len(X), U.shape[1]))
        block[members] = U * sqrt((len(members) - 1) * weights.get(levels[0], 1))
        blocks.append((block, 1))
    return blocks


def per_cohort_blocks(X, sizes):
    parts = []
    for own in np.split(X, np.cumsum(sizes)[:-1]):
        U, Vt = directions(standardize(fill(own)))
        parts.append(U @ Vt * sqrt(len(own) - 1))
    return [(np.vstack(parts), 1)]


def make_rows(settings, X, owners, strata, sizes):
    """Every subject's row, and each block's columns and tier weight."""
    Y = standardize(fill(X), strata.values())
    freedom = len(X) - len(strata)
    if settings["distance"] == "pooled":
        blocks = pooled_blocks(settings, Y, owners, freedom)
    elif settings["distance"] == "euclidean":
        blocks = euclidean_blocks(Y, owners, freedom)
    elif settings["distance"] == "per-stratum":
        blocks = per_stratum_blocks(settings, X, strata)
    else:
        blocks = per_cohort_blocks(X, sizes)

    z = np.hstack([np.zeros((len(X), 0)), *(block for block, _ in blocks)])
    if settings["rule"] == "unified":
        blocks = [(z, 1)]
    spans = []
    start = 0
    for block, weight in blocks:
        if block.size:
            spans.append((slice(start, start + block.shape[1]), weight))
        start += block.shape[1]
    return z, spans


def slot_totals(cohort, assignment):
    """For each open slot, the sum of its subjects' rows and their number."""
    in_slot = np.equal.outer(list(cohort.settings["omega"]), assignment).astype(float)
    return in_slot @ cohort.z[: len(assignment)], in_slot.sum(axis=1)


def score(S, N):
    """A block's score, from its part of every S_h and from every N_h."""
    of_slots = sum(S_h @ S_h / N_h for S_h, N_h in zip(S, N, strict=True) if N_h)
    total = S.sum(axis=0)
    return of_slots - total @ total / N.sum()


def distance(cohort, factors, assignment):
    """M, for an assignment of everyone."""
    S, N = slot_totals(cohort, assignment)
    M = 0.0
    for (columns, _), factor in zip(cohort.blocks, factors, strict=True):
        M = max(M, factor * score(S[:, columns], N))
    return float(M)


# §3. Pairs and groups


def make_pairs(method, z, members):
    """The pairs among one stratum's subjects in the cohort."""
    if method == "pairwise":
        return list(zip(members[::2], members[1::2], strict=False))
    if method != "matched-pairs":
        return []
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(members)
    for i, j in combinations(range(len(members)), 2):
        squared = sum((z[members[i]] - z[members[j]]) ** 2)
        cost = 2**50 * floor(2**16 * squared + 1 / pi) + (mix(2**32 * i + j) >> 24)
        graph.add_edge(i, j, 2**100 - cost)
    matching = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return [(members[min(edge)], members[max(edge)]) for edge in matching]


def sets_of_counts(omega, m):
    """Each set of counts for a group of m, under its chosen slots."""
    whole = {h: floor(omega[h] * m) for h in omega}
    places_left = m - sum(whole.values())
    fractional = [h for h in omega if omega[h] * m % 1 > 0]
    sets = {}
    for chosen in combinations(fractional, places_left):
        sets[chosen] = {h: whole[h] + (h in chosen) for h in omega}
    return sets


def counts_and_chances(omega, m, earlier):
    """Each set of counts and its chance. `earlier` has the slots of the stratum so far."""
    in_open_slots = sum(slot in omega for slot in earlier)
    D = {h: omega[h] * in_open_slots - earlier.count(h) for h in omega}
    f = {h: omega[h] * m % 1 for h in omega}
    sets = sets_of_counts(omega, m)
    odds = [prod(f[h] * 3.0 ** D[h] for h in chosen) for chosen in sets]
    chances = np.array(odds) / sum(odds)
    return list(zip(sets.values(), chances, strict=True))


def partition(settings, z, strata, earlier):
    """The cohort's pairs, and its groups, each with its sets of counts."""
    pairs = []
    groups = {}
    for stratum in strata.values():
        members = [i for i in stratum if i >= len(earlier)]
        pairs += make_pairs(settings["method"], z, members)
        unpaired = sorted(set(members).difference(*pairs))
        if unpaired:
            earlier_slots = [earlier[i] for i in stratum if i < len(earlier)]
            sets = counts_and_chances(settings["omega"], len(unpaired), earlier_slots)
            groups[members[0]] = (unpaired, sets)
    # Groups are in the order in which their strata first appear in the cohort.
    return sorted(pairs), [groups[first] for first in sorted(groups)]


def allocations(omega, m):
    """A(m)."""
    sets = sets_of_counts(omega, m).values()
    return sum(factorial(m) // prod(map(factorial, counts.values())) for counts in sets)


# §4. Budget and cap


def cap(u, A):
    """c(u, A)."""
    return min(10 * u, max(2, A // 4))


def budget(u, A):
    """s(u, A)."""
    return min(u, cap(u, A))


def strata_and_directions(settings, p):
    """J* and p*."""
    stratified = [each for each in settings["covariates"] if each["name"] in settings["strata"]]
    strata = prod(len(each["levels"]) for each in stratified)
    return strata, p * strata if settings["distance"] == "per-stratum" else p


def most_draws(settings, p, n, earlier, A):
    """c*, for a cohort of n that joins `earlier` subjects."""
    if not settings["has_floor"] or n == 1:
        return inf
    is_divided = settings["strata"] or settings["method"] == "matched-pairs"
    A = min(A, 2**80)
    if is_divided:
        A = max(1, A // 4)

    _, p_star = strata_and_directions(settings, p)
    b = min(A.bit_length() - 1, n - 1)
    if earlier >= n:
        d = max(1, min(p_star, b // 2, b - p_star + earlier))
    else:
        d = max(1, min(p_star, b - p_star))
    c_star = d * isqrt(isqrt(A))
    if A >= 10_000:
        c_star *= 2

    has_equal_shares = len(set(settings["omega"].values())) == 1
    if n <= 4 and has_equal_shares and not is_divided:
        return max(2, c_star)
    return c_star


def floored(settings, u, A, c_star):
    """s(u, A) and c(u, A), within the floor."""
    if cap(u, A) <= c_star:
        return budget(u, A), cap(u, A)
    most = c_star if settings["method"] == "best-of" else 1 + c_star // 2
    return min(budget(u, A), most), c_star


def exchanges(omega):
    """X."""
    slots_by_share = Counter(omega.values())
    ways = prod(map(factorial, slots_by_share.values()))
    return max(1, ways // 2)


def guard(settings, A):
    """X·H, the allocations to keep, and ℓ, the least share."""
    X = exchanges(settings["omega"])
    if not settings["gives_way"]:
        return X * settings["min_allocations"], 1
    A_bar = Fraction(prod(A), X)
    H = min(10**6, max(1000, isqrt(floor(100 * A_bar))))
    least = 2 if A_bar * Fraction(3, 4) ** len(A) >= 1000 else 1
    return X * H, least


def count_settled(cohorts):
    """e − 1: how many cohorts came before the latest change to plan, budget or open arms."""
    settled = 0
    for j in range(1, len(cohorts)):
        for key in ("plan", "budget", "schedule", "closed"):
            if cohorts[j].settings[key] != cohorts[j - 1].settings[key]:
                settled = j
    return min(settled, len(cohorts[-1].settings["plan"]) - 1)


def optimal_shares(S, sizes, p, L):
    P = max(1, p * (L - 1))
    F = max(1, min(10, S // (2 * len(sizes))))
    C = 2 * gamma(P / 2 + 1) ** (2 / P) / (P + 2)

    def ending_with(t_K):
        t = [t_K]
        for j in range(len(sizes) - 1, 0, -1):
            t.insert(0, (C * t[0] * sizes[j - 1] / sizes[j]) ** (P / (P + 2)))
        return [max(F, t_j) for t_j in t]

    t_K = brentq(lambda t_K: sum(ending_with(t_K)) - S, 0, S + 1)
    return [floor(t_j + 0.5) for t_j in ending_with(t_K)]


def open_shares(settings, sizes, settled, p):
    """u_j of the cohorts that are not settled. `settled` has the others' budgets."""
    if isinstance(settings["schedule"], list):
        return settings["schedule"][len(settled) :]
    sizes = sizes[len(settled) :]
    S = max(2 * len(sizes), settings["budget"] - sum(settled))
    if settings["schedule"] == "optimal":
        all_but_last = optimal_shares(S, sizes, p, len(settings["omega"]))[:-1]
    else:
        all_but_last = [S // len(sizes)] * (len(sizes) - 1)
    return [*all_but_last, max(1, S - sum(all_but_last))]


def share(cohorts, p):
    """v, for the last of these cohorts."""
    settings = cohorts[-1].settings
    k = len(cohorts)
    K = len(settings["plan"])
    sizes = [cohort.size for cohort in cohorts[:K]]
    A = [cohort.allocations for cohort in cohorts[:K]]
    for planned in settings["plan"][k:]:
        sizes.append(planned)
        if settings["method"] == "matched-pairs":
            A.append(2 ** ceil(planned / 2))
        else:
            A.append(allocations(settings["omega"], planned))

    settled = [cohort.budget for cohort in cohorts[: count_settled(cohorts)]]
    u = open_shares(settings, sizes, settled, p)
    to_keep, least = guard(settings, A)
    c_star = [most_draws(settings, p, m, sum(sizes[:j]), A[j]) for j, m in enumerate(sizes)]
    for y in range(max(u), -1, -1):
        v = settled + [max(min(least, u_j), u_j * y // max(u)) for u_j in u]
        kept = 1
        for v_j, A_j, c_star_j in zip(v, A, c_star, strict=True):
            s_j, _ = floored(settings, v_j, A_j, c_star_j)
            kept *= max(Fraction(3, 2), Fraction(A_j, s_j))
        if kept >= to_keep:
            break
    return v[min(k, K) - 1]


def budget_and_cap(cohorts, p):
    """s_k and c_k of the last of these cohorts."""
    cohort = cohorts[-1]
    settings = cohort.settings
    method = settings["method"]
    n = cohort.size
    A = cohort.allocations
    c_star = most_draws(settings, p, n, len(cohort.earlier), A)
    if method == "rerandomization" or settings.get("rerandomize"):
        return floored(settings, share(cohorts, p), A, c_star)
    if method == "best-of":
        s, _ = floored(settings, share(cohorts, p), A, c_star)
        return s, s
    if method != "pair-switching":
        return 1, 1
    omega = settings["omega"][0]
    V = floor(omega * (1 - omega) * n**2) + 1
    if V > A // 4:
        return 1, 1
    if not settings["has_floor"]:
        return V, n
    if n < sum(strata_and_directions(settings, p)) + 10:
        return 1, 1
    return V, 1 + n // 10


# §5. Threshold


def slot_means(cohort):
    """Every μ_h, one to a row, and E."""
    z = cohort.z
    omega = cohort.settings["omega"]
    B, E = slot_totals(cohort, cohort.earlier)
    for i, j in cohort.pairs:
        B += (z[i] + z[j]) / 2
        E += 1
    for members, sets in cohort.groups:
        e = sum(chance * np.array(list(counts.values())) for counts, chance in sets)
        B += np.outer(e, z[members].mean(axis=0))
        E += e
    centred = B - np.outer(E, B.sum(axis=0)) / E.sum()
    scales = [[sqrt(len(z) * omega[h])] for h in omega]
    return centred / scales, E.sum()


def covariance(cohort):
    """Σ, and the terms."""
    z = cohort.z
    omega = cohort.settings["omega"]
    N, r = z.shape
    Sigma = np.zeros((r, r))
    terms = []
    for i, j in cohort.pairs:
        d = z[i] - z[j]
        Sigma += np.outer(d, d)
        terms.append(d)
    for members, _ in cohort.groups:
        m = len(members)
        f = {h: omega[h] * m % 1 for h in omega}
        phi = float(sum(f[h] * (1 - f[h]) / omega[h] for h in omega) / (len(omega) - 1))
        mean = z[members].mean(axis=0)
        centred = z[members] - mean
        Sigma += centred.T @ centred * (m**2 - phi) / (m * max(1, m - 1))
        Sigma += phi * np.outer(mean, mean)
        terms += list(centred)
    return Sigma / N, terms


def chance(cohort, Sigma, terms):
    """α."""
    eigenvalues, V = np.linalg.eigh(Sigma)
    moves = eigenvalues > 1e-9
    T = 0
    for term in terms:
        squared = sum((term @ V[:, moves]) ** 2 / eigenvalues[moves])
        T += (squared / len(cohort.z)) ** 2

    s = cohort.budget
    omega = cohort.settings["omega"].values()
    L = len(omega)
    R = sum(moves) * (L - 1)
    F = chi2.cdf(chi2.ppf(1 / s, R), [R, R + 2, R + 4])
    eta = float(L**2 - 1 - sum(omega_h * (1 / omega_h - 1) ** 2 for omega_h in omega))
    kappa = eta * T / 8 * s * (F[0] - 2 * F[1] + F[2])
    return (1 + np.clip(kappa, -0.3, 0.3)) / s


def root(f, x):
    """Where an increasing f of a positive number is 0, searching outwards from x."""
    while not f(x) <= 0 <= f(2 * x):
        x *= 0.5 if f(x) > 0 else 2
    return brentq(f, x, 2 * x, xtol=1e-300, rtol=1e-12)


def bound(mu, Sigma, beta):
    """A block's bound at the chance β."""
    eigenvalues, V = np.linalg.eigh(Sigma)
    moves = eigenvalues > 1e-9
    squares = ((mu @ V) ** 2).sum(axis=0)
    fixed = sum(squares[~moves])
    copies = len(mu) - 1  # L − 1
    mu2 = np.repeat(squares[moves] / copies, copies)
    lam = np.repeat(eigenvalues[moves], copies)
    if len(lam) == 1:
        return fixed + lam[0] * ncx2.ppf(beta, 1, mu2[0] / lam[0])

    def K(t):
        x = 1 - 2 * t * lam
        return sum(-np.log(x) / 2 + t * mu2 / x)

    def slope(t):  # K′
        x = 1 - 2 * t * lam
        return sum(lam / x + mu2 / x**2)

    def curvature(t):  # K″
        x = 1 - 2 * t * lam
        return sum(2 * lam**2 / x**2 + 4 * lam * mu2 / x**3)

    def tail(t):  # Φ(r*)
        w = -sqrt(2 * (t * slope(t) - K(t)))
        return ndtr(w + log(t * sqrt(curvature(t)) / w) / w)

    t = -0.01 / sqrt(curvature(0))
    if tail(t) > beta:
        t = -root(lambda x: beta - tail(-x), -t)
    return fixed + slope(t)


def box(b, mu, Sigma):
    """The product for several blocks of single columns, with two slots."""
    Sigma = Sigma + 1e-6 * np.diag(np.diag(Sigma))
    product = 1
    for j in range(len(mu)):
        variance = Sigma[j, j]
        low = (-b - mu[j]) / sqrt(variance)
        high = (b - mu[j]) / sqrt(variance)
        product *= ndtr(high) - ndtr(low)
        if product < 1e-15:  # far below any α
            return 0
        new_mean, new_variance = truncnorm.stats(low, high, mu[j], sqrt(variance))
        slopes = Sigma[j] / variance
        mu = mu + (new_mean - mu[j]) * slopes
        Sigma = Sigma - (variance - new_variance) * np.outer(slopes, slopes)
    return product


def threshold(cohort, J, previous):
    """a, and each block's factor."""
    settings = cohort.settings
    N, r = cohort.z.shape
    n = cohort.size
    ones = [1] * len(cohort.blocks)
    if r == 0 or r >= N - J:
        return inf, ones
    if settings["method"] == "best-of":
        return 0, ones
    if cohort.budget == 1 or settings["method"] == "pair-switching":
        return inf, ones
    has_tiers = any(covariate.get("tier") for covariate in settings["covariates"])
    is_plain = not (has_tiers or settings["strata"] or settings["closed"] or cohort.pairs)
    if settings["distance"] == "pooled" and is_plain:
        freedom = r * (len(settings["omega"]) - 1)
        return n / N * ncx2.ppf(1 / cohort.budget, freedom, (N - n) / n * previous), ones
    return threshold_from_distribution(cohort)


def threshold_of_columns(settings, mu, Sigma, alpha):
    """a, for several blocks of single columns. μ and Σ are kept to those that move."""
    if has_two_slots(settings):
        only_mu = mu[0] / sqrt(settings["omega"][1])
        b = root(lambda b: box(b, only_mu, Sigma) - alpha, 1)
        return b**2
    Y = len(Sigma)
    delta = len(mu) - 1
    same_volume = (gamma(delta / 2 + 1) ** Y / gamma(Y * delta / 2 + 1)) ** (2 / (Y * delta))
    return bound(mu, Sigma, alpha) * same_volume


def threshold_from_distribution(cohort):
    settings = cohort.settings
    blocks = cohort.blocks
    mu, E = slot_means(cohort)
    Sigma, terms = covariance(cohort)
    moves = np.array([np.linalg.eigvalsh(Sigma[own, own])[-1] > 1e-9 for own, _ in blocks])
    if not moves.any():
        return inf, [1] * len(blocks)
    alpha = chance(cohort, Sigma, terms)

    if len(blocks) > 1 and settings["distance"] == "euclidean":
        a = threshold_of_columns(settings, mu[:, moves], Sigma[moves][:, moves], alpha)
        factors = moves.astype(int)
    else:
        total_weight = moves @ [weight for _, weight in blocks]
        bounds = []
        for (own, weight), block_moves in zip(blocks, moves, strict=True):
            beta = alpha ** (weight / total_weight)
            bounds.append(bound(mu[:, own], Sigma[own, own], beta) if block_moves else 0)
        a = sum(bounds)
        factors = [a / a_t if a_t else 0 for a_t in bounds]
    return a * len(cohort.z) / E, factors


# §6. Random words


def make_key(seed, k, run):
    """K_1, K_2 and K_3."""
    stream = hashlib.shake_256(b"rerand/draws/1" + seed + k.to_bytes(8) + (run // 256).to_bytes(8))
    data = stream.digest(24 * (run % 256 + 1))[-24:]
    return [int.from_bytes(data[i : i + 8], "little") for i in (0, 8, 16)]


def mix(z):
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & WORD
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & WORD
    return z ^ (z >> 31)


def generator(key, d, g):
    """The words of draw d and group g."""
    offset = (d + g * 2**32) * 0x9E3779B97F4A7C15
    a, b, c = (mix((K + offset) & WORD) for K in key)
    for counter in count(1):
        word = (a + b + counter) & WORD
        a = b ^ (b >> 11)
        b = (c + (c << 3)) & WORD
        c = (((c << 24) | (c >> 40)) + word) & WORD
        yield word


def uniform(words):
    return (next(words) >> 11) * 2**-53


# §7. A candidate


def start(words, tau, m):
    """m bits, each 1 with the chance tau/64."""
    bits = []
    while len(bits) < m:
        x = 0
        for digit in reversed(f"{tau:06b}".rstrip("0")):
            x = x | next(words) if digit == "1" else x & next(words)
        bits += [(x >> i) & 1 for i in range(64)]
    return bits[:m]


def random_subjects(words, m):
    """Endless subjects of a group of m, cut from its words."""
    w = max(1, (m - 1).bit_length()) if m <= 256 else 16
    y = 1 if m <= 256 else 65536 // m
    for word in words:
        for place in range(64 // w):
            piece = (word >> (w * place)) & (2**w - 1)
            if piece // y < m:
                yield piece // y


def choose_counts(sets, u):
    total = 0
    for counts, chance in sets:
        total += chance
        if total > u:
            return counts
    return counts


def draw_two_slots(words, omega, m, sets):
    """The slots of a group of m. A bit of 1 stands for the first slot."""
    u = uniform(words) if len(sets) > 1 else 0
    target = choose_counts(sets, u)[0]
    tau = min(63, max(1, floor(64 * omega + Fraction(1, 2))))
    starts = [start(words, tau, m) for _ in range(3 if tau == 32 else 1)]
    bits = min(starts, key=lambda bits: abs(sum(bits) - target))
    subjects = random_subjects(words, m)
    while sum(bits) != target:
        bits[next(subjects)] = int(sum(bits) < target)
    return [1 - bit for bit in bits]


def remainder(words, length):
    """ρ, for a list of this length."""
    w = length.bit_length()
    return next(word % 2**w for word in words if word % 2**w < length)


def draw_more_slots(words, own_words, sets):
    """The slots of a group. `own_words` has the generator of each subject's remainder."""
    counts = choose_counts(sets, uniform(words))
    pieces = ((word >> shift) & 65535 for word in words for shift in (0, 16, 32, 48))
    places = [h for h in counts for _ in range(counts[h])]
    slots = []
    for own in own_words:
        length = len(places)
        v = next(pieces)
        rho = remainder(own, length)
        slots.append(places.pop((v * length + rho) // 65536))
    return slots


def candidate(cohort, key, d):
    """The earlier assignment, followed by the cohort's in draw d."""
    G = len(cohort.groups)
    assignment = cohort.earlier + [None] * cohort.size
    for g, (members, sets) in enumerate(cohort.groups):
        words = generator(key, d, g)
        if has_two_slots(cohort.settings):
            slots = draw_two_slots(words, cohort.settings["omega"][0], len(members), sets)
        else:
            own_words = [generator(key, d, G + i - len(cohort.earlier)) for i in members]
            slots = draw_more_slots(words, own_words, sets)
        for i, slot in zip(members, slots, strict=True):
            assignment[i] = slot
    coins = start(generator(key, d, G), 32, len(cohort.pairs))
    for (i, j), bit in zip(cohort.pairs, coins, strict=True):
        assignment[i] = 1 - bit
        assignment[j] = bit
    return assignment


# §8. Acceptance


def switch(cohort, assignment, c):
    """The draws of `pair-switching`, from draw 1."""
    z = cohort.z
    epsilon = 1e-9 * len(z)
    draws = [assignment]
    while len(draws) < c:
        S = np.equal(assignment, 0) @ z
        changes = {}
        for members, _ in cohort.groups:
            first_arm = [i for i in members if assignment[i] == 0]
            second_arm = [j for j in members if assignment[j] == 1]
            for i in first_arm:
                for j in second_arm:
                    changes[i, j] = np.sum((S - z[i] + z[j]) ** 2) - S @ S
        least = min(changes.values(), default=0)
        if least >= -2 * epsilon:
            break
        i, j = min(swap for swap in changes if changes[swap] <= least + epsilon)
        assignment = assignment.copy()
        assignment[i] = 1
        assignment[j] = 0
        draws.append(assignment)
    return draws


def toss(cohort, assignment, words):
    """The result of `pairwise`, from draw 1."""
    z = cohort.z
    in_first_arm = [slot == 0 for slot in cohort.earlier]
    B = np.array(in_first_arm + [0.5] * cohort.size) @ z
    for i, j in cohort.pairs:
        d = (z[i] - z[j]) / 2
        takes_better_order = uniform(words) < cohort.settings["q"]
        if abs(B @ d) > 1e-9 * len(z):
            better_slot = 0 if B @ d < 0 else 1
            assignment[i] = better_slot if takes_better_order else 1 - better_slot
            assignment[j] = 1 - assignment[i]
        B = B + d if assignment[i] == 0 else B - d
    return assignment


def record_draws(cohort, key, c, a, factors):
    """Each recorded draw's M, and the slots of the cohort's own subjects."""
    method = cohort.settings["method"]
    if method == "pair-switching":
        assignments = switch(cohort, candidate(cohort, key, 1), c)
    elif method == "pairwise":
        assignments = [toss(cohort, candidate(cohort, key, 1), generator(key, 2, 0))]
    else:
        assignments = (candidate(cohort, key, d) for d in range(1, c + 1))

    draws = []
    for assignment in assignments:
        M = distance(cohort, factors, assignment)
        draws.append((M, assignment[len(cohort.earlier) :]))
        if a > M and method != "pair-switching":
            break
    return draws


def accept(method, distances, a):
    """The number of the accepted draw, from 1, and the reason."""
    if method == "pair-switching":
        return len(distances), "switched"
    if method == "pairwise":
        return len(distances), "coin"
    if method in IN_TURN:
        return 1, "in-turn"
    least = min(distances)
    if least < a:
        return len(distances), "first-draw" if a == inf else "below-threshold"
    ties = [least + 1e-9 * max(1, least) >= M for M in distances]
    return 1 + ties.index(True), "best" if a == 0 else "fallback"


# §9. One subject at a time


def block_odds(settings, n, g, trial_key):
    w = settings["ratio"]
    W = sum(w)
    W_open = sum(w[h] for h in n)
    sizes = settings.get("block_sizes") or [2 * W, 3 * W]
    E = 0
    b = 0
    while E * W_open // W <= sum(n.values()):
        b += 1
        E += sizes[floor(len(sizes) * uniform(generator(trial_key, b, g)))]
    return [E * w[h] // W - n[h] for h in n]


def level(covariate, subject):
    x = subject.get(covariate["name"])
    if x is None or covariate["type"] == "categorical":
        return x
    if not covariate.get("transform"):
        return sum(x >= c for c in covariate["cuts"])
    t = getattr(np, covariate["transform"])
    return sum(t(x) >= t(c) - 1e-14 * abs(t(c)) for c in covariate["cuts"])


def minimization_odds(settings, subject, predecessors):
    """`predecessors` has the covariates and the slot of each."""
    G = dict.fromkeys(settings["omega"], 0)
    for covariate in balanced(settings):
        own_level = level(covariate, subject)
        alike = [slot for other, slot in predecessors if level(covariate, other) == own_level]
        for h in G:
            counts = [[*alike, h].count(slot) for slot in G]
            G[h] += round(1e6 * covariate.get("weight", 1)) * (max(counts) - min(counts))
    q = settings["q"]
    r = (1 - q) / (len(G) - 1)
    best = [h for h in G if G[h] == min(G.values())]
    return [r + (q - r) / len(best) if h in best else r for h in G]


def allocate_in_turn(settings, subjects, earlier_slots, key, trial_key):
    """The slots of everyone, with those of the new subjects after the earlier ones."""
    open_slots = list(settings["omega"])
    strata = list(find_strata(settings, subjects).values())
    new = range(len(earlier_slots), len(subjects))
    order_words = generator(key, 1, 0)
    coin_words = generator(key, 2, 0)
    order = {i: next(order_words) for i in new}
    u = {i: uniform(coin_words) for i in new}

    slots = dict(enumerate(earlier_slots))
    for i in sorted(new, key=order.get):
        g = next(g for g, members in enumerate(strata) if i in members)
        predecessors = [(subjects[j], slots[j]) for j in strata[g] if slots.get(j) in open_slots]
        n = {h: sum(slot == h for _, slot in predecessors) for h in open_slots}
        if settings["method"] == "blocks":
            odds = block_odds(settings, n, g, trial_key)
        elif settings["method"] == "big-stick":
            odds = [int(n[h] - min(n.values()) < settings["max_imbalance"]) for h in n]
        else:
            odds = minimization_odds(settings, subjects[i], predecessors)
        sums = list(accumulate(odds))
        is_above = [total > u[i] * sums[-1] for total in sums]
        slots[i] = open_slots[is_above.index(True)]
    return [slots[i] for i in range(len(subjects))]


# A run


def replay(seed, run, arrivals):
    """For each (design, subjects): its `balance` and `assignment`, and each draw's (M, slots)."""
    subjects = []
    cohorts = []
    assignment = []
    previous = 0.0
    for k, (design, new_subjects) in enumerate(arrivals, 1):
        settings = settings_of(design)
        subjects = subjects + new_subjects
        sizes = [cohort.size for cohort in cohorts] + [len(new_subjects)]
        strata = find_strata(settings, subjects)
        X, owners = code_columns(settings, subjects)
        z, blocks = make_rows(settings, X, owners, strata, sizes)
        pairs, groups = partition(settings, z, strata, assignment)
        cohort = RunCohort(settings, assignment, z, blocks, pairs, groups)
        cohorts.append(cohort)

        cohort.budget, c = budget_and_cap(cohorts, len(owners))
        a, factors = threshold(cohort, len(strata), previous)
        key = make_key(seed, k, run)
        if settings["method"] in IN_TURN:
            everyone = allocate_in_turn(settings, subjects, assignment, key, make_key(seed, 0, run))
            draws = [(distance(cohort, factors, everyone), everyone[len(assignment) :])]
        else:
            draws = record_draws(cohort, key, c, a, factors)
        accepted, reason = accept(settings["method"], [M for M, _ in draws], a)
        M, slots = draws[accepted - 1]
        arms = [settings["slot_arms"][slot] for slot in slots]

        result = {
            "rank": z.shape[1],
            "budget": cohort.budget,
            "cap": c,
            "previous": previous,
            "threshold": a if 0 < a < inf else None,
            "distance": M,
            "draws": len(draws),
            "accepted": accepted,
            "reason": reason,
            "fallback": reason == "fallback",
            "assignment": digits(arms, len(settings["ratio"])),
        }
        if len(blocks) > 1 and a < inf:
            result["bounds"] = [a / factor if a and factor else None for factor in factors]
        yield result, draws
        assignment = assignment + slots
        previous = M


# The test vectors


def check(where, found, recorded):
    """Exit at the first difference. Only real numbers have a tolerance."""
    if isinstance(found, list) and isinstance(recorded, list):
        check(where, dict(enumerate(found, 1)), dict(enumerate(recorded, 1)))
    elif isinstance(found, dict) and isinstance(recorded, dict):
        for key in found | recorded:
            check(f"{where} {key}", found.get(key, "nothing"), recorded.get(key, "nothing"))
    elif found != recorded:
        real = isinstance(found, float) and isinstance(recorded, int | float)
        if not (real and isclose(found, recorded, rel_tol=1e-6, abs_tol=1e-9)):
            sys.exit(f"{where}: computed {found}, but the file has {recorded}")


def in_hex(words):
    return [f"{word:016x}" for word in words]


def check_words(seed, vectors):
    key = make_key(seed, 1, 0)
    check("key", in_hex(key), vectors["key"])
    for run, later in vectors["later_keys"].items():
        check(f"key of run {run}", in_hex(make_key(seed, 2, int(run))), later)
    first_words = []
    for d in (1, 2):
        words = generator(key, d, 0)
        first_words.append(in_hex(next(words) for _ in range(3)))
    check("words", first_words, vectors["words"])


def check_trial(seed, trial):
    design = trial["design"]
    arrivals = []
    for k, table in enumerate(trial["cohorts"], 1):
        design = trial.get("amendments", {}).get(str(k), design)
        rows = zip(*table.values(), strict=True)
        subjects = [dict(zip(table, row, strict=True)) for row in rows]
        arrivals.append((design, subjects))
    slot_count = len(settings_of(design)["slot_arms"])
    for run in (0, 1):
        found = []
        for result, draws in replay(seed, run, arrivals):
            if slot_count > len(design["arms"]):
                _, slots = draws[result["accepted"] - 1]
                result["slots"] = digits(slots, slot_count)
            found.append(result)
        check(f"{design['name']}, run {run}, cohort", found, trial["runs"][run])


def main(path):
    vectors = json.loads(Path(path).read_text("utf-8"))
    seed = bytes.fromhex(vectors["seed"])
    trials = vectors["trials"]
    check_words(seed, vectors)
    for trial in trials:
        check_trial(seed, trial)
    print(f"The key, the words and every cohort of {len(trials)} trials match in runs 0 and 1.")


if __name__ == "__main__":
    main(sys.argv[1])
