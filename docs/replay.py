"""Algorithm 1, from algorithm.md alone. Run: python docs/replay.py docs/vectors.json

It imports nothing from rerand, and starts again from the raw covariates at every cohort. Symbols
and section numbers are those of algorithm.md. An assignment is a list of bits, 1 for the first arm.
"""

import hashlib
import json
import sys
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, combinations, count
from math import ceil, comb, floor, gamma, gcd, inf, isclose, isqrt, lcm, log, pi, prod, sqrt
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
    """Each group's members, and its q."""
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
    first, second = (Fraction(str(arm.get("weight", 1))) for arm in design["arms"])
    balance = design.get("balance", {})
    is_edition_2 = design.get("edition") == 2
    settings = DEFAULTS | (DEFAULTS_OF_EDITION_2 if is_edition_2 else {}) | balance
    settings["gives_way"] = is_edition_2 and settings["min_allocations"] == 10**6
    settings["has_floor"] = is_edition_2 and design.get("blinded", False)
    if settings["method"] == "minimization":
        settings["q"] = balance.get("q", 0.8)
    settings["ratio"] = lowest_terms([arm.get("weight", 1) for arm in design["arms"]])
    covariates = design["covariates"]
    settings["covariates"] = [each for each in covariates if each.get("balance") is not False]
    settings["plan"] = design["planned_cohorts"]
    settings["omega"] = first / (first + second)
    return settings


def lowest_terms(weights):
    fractions = [Fraction(str(weight)) for weight in weights]
    denominator = lcm(*(fraction.denominator for fraction in fractions))
    whole = [int(fraction * denominator) for fraction in fractions]
    return [number // gcd(*whole) for number in whole]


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


def distance(cohort, factors, assignment):
    """M, for an assignment of everyone."""
    N = len(assignment)
    N_T = sum(assignment)
    if N_T in (0, N):
        return 0.0
    S = np.array(assignment) @ cohort.z
    scores = []
    for (columns, _), factor in zip(cohort.blocks, factors, strict=True):
        scores.append(factor * S[columns] @ S[columns])
    return float(max(scores, default=0)) * N / (N_T * (N - N_T))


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


def partition(settings, z, strata, earlier):
    """The cohort's pairs, and its groups, each with its q."""
    omega = settings["omega"]
    pairs = []
    groups = []
    for stratum in strata.values():
        members = [i for i in stratum if i >= len(earlier)]
        pairs += make_pairs(settings["method"], z, members)
        unpaired = sorted(set(members).difference(*pairs))
        if unpaired:
            f = omega * len(unpaired) % 1
            D = sum(omega - earlier[i] for i in stratum if i < len(earlier))
            q = 9.0**D * f / (9.0**D * f + 1 - f)
            groups.append((members[0], unpaired, q))
    # Groups are in the order in which their strata first appear in the cohort.
    return sorted(pairs), [(unpaired, q) for _, unpaired, q in sorted(groups)]


def allocations(omega, m):
    """A(m)."""
    return sum(comb(m, size) for size in {floor(omega * m), ceil(omega * m)})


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
    A = min(A, 2**80)
    if settings["strata"] or settings["method"] == "matched-pairs":
        A = max(1, A // 4)
    elif n <= 4 and settings["omega"] == Fraction(1, 2):
        return 2
    b = A.bit_length() - 1
    _, p_star = strata_and_directions(settings, p)
    d = max(1, min(p_star, min(b // 2, b - p_star + earlier) if earlier >= n else b - p_star))
    return (2 if A >= 10_000 else 1) * d * isqrt(isqrt(A))


def floored(settings, u, A, c_star):
    """s(u, A) and c(u, A), within the floor."""
    if cap(u, A) <= c_star:
        return budget(u, A), cap(u, A)
    most = c_star if settings["method"] == "best-of" else 1 + c_star // 2
    return min(budget(u, A), most), c_star


def guard(settings, A):
    """The allocations to keep, and the least share."""
    if not settings["gives_way"]:
        return settings["min_allocations"], 1
    to_keep = min(10**6, max(1000, isqrt(100 * prod(A))))
    return to_keep, 2 if prod(Fraction(3 * A_j, 4) for A_j in A) >= 1000 else 1


def count_settled(cohorts):
    """e − 1: how many cohorts came before the latest change to the plan or the budget."""
    settled = 0
    for j in range(1, len(cohorts)):
        for key in ("plan", "budget", "schedule"):
            if cohorts[j].settings[key] != cohorts[j - 1].settings[key]:
                settled = j
    return min(settled, len(cohorts[-1].settings["plan"]) - 1)


def optimal_shares(S, sizes, p):
    P = max(1, p)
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
        all_but_last = optimal_shares(S, sizes, p)[:-1]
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
    for h in range(max(u), -1, -1):
        v = settled + [max(min(least, u_j), u_j * h // max(u)) for u_j in u]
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
    omega = settings["omega"]
    L = floor(omega * (1 - omega) * n**2) + 1
    if method != "pair-switching" or L > A // 4:
        return 1, 1
    if not settings["has_floor"]:
        return L, n
    if n < sum(strata_and_directions(settings, p)) + 10:
        return 1, 1
    return L, 1 + n // 10


# §5. Threshold


def distribution(cohort):
    """μ, Σ and the terms of a candidate's sum."""
    z = cohort.z
    omega = cohort.settings["omega"]
    spread = float(omega * (1 - omega))
    mu = np.array(cohort.earlier) @ z[: len(cohort.earlier)]
    Sigma = np.zeros((len(mu), len(mu)))
    terms = []
    for i, j in cohort.pairs:
        d = z[i] - z[j]
        mu = mu + (z[i] + z[j]) / 2
        Sigma += np.outer(d, d) / 4
        terms.append(d)
    for members, q in cohort.groups:
        m = len(members)
        f = float(omega * m % 1)
        mean = z[members].mean(axis=0)
        centred = z[members] - mean
        mu = mu + (floor(omega * m) + q) * mean
        Sigma += centred.T @ centred * (spread * m * m - f * (1 - f)) / (m * max(1, m - 1))
        Sigma += f * (1 - f) * np.outer(mean, mean)
        terms += list(centred)
    u = len(z) * spread
    return mu / sqrt(u), Sigma / u, terms


def chance(cohort, Sigma, terms):
    """α."""
    eigenvalues, V = np.linalg.eigh(Sigma)
    moves = eigenvalues > 1e-9
    T = 0
    for term in terms:
        squared = sum((term @ V[:, moves]) ** 2 / eigenvalues[moves])
        T += (squared / len(cohort.z)) ** 2

    s = cohort.budget
    R = sum(moves)
    omega = cohort.settings["omega"]
    F = chi2.cdf(chi2.ppf(1 / s, R), [R, R + 2, R + 4])
    kappa = (6 - 1 / float(omega * (1 - omega))) * T / 8 * s * (F[0] - 2 * F[1] + F[2])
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
    fixed = sum((mu @ V)[~moves] ** 2)
    mu2 = (mu @ V)[moves] ** 2
    lam = eigenvalues[moves]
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
    """The product for several blocks of single columns."""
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
    if settings["distance"] == "pooled" and not (has_tiers or settings["strata"] or cohort.pairs):
        return n / N * ncx2.ppf(1 / cohort.budget, r, (N - n) / n * previous), ones
    return threshold_from_law(cohort)


def threshold_from_law(cohort):
    mu, Sigma, terms = distribution(cohort)
    blocks = cohort.blocks
    moves = np.array([np.linalg.eigvalsh(Sigma[own, own])[-1] > 1e-9 for own, _ in blocks])
    if not moves.any():
        return inf, [1] * len(blocks)
    alpha = chance(cohort, Sigma, terms)

    if len(blocks) > 1 and cohort.settings["distance"] == "euclidean":
        b = root(lambda b: box(b, mu[moves], Sigma[moves][:, moves]) - alpha, 1)
        return b**2, moves.astype(int)

    total_weight = moves @ [weight for _, weight in blocks]
    bounds = []
    for (own, weight), block_moves in zip(blocks, moves, strict=True):
        beta = alpha ** (weight / total_weight)
        bounds.append(bound(mu[own], Sigma[own, own], beta) if block_moves else 0)
    a = sum(bounds)
    return a, [a / a_t if a_t else 0 for a_t in bounds]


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


def start(words, h, m):
    """m bits, each 1 with the chance h/64."""
    bits = []
    while len(bits) < m:
        x = 0
        for digit in reversed(f"{h:06b}".rstrip("0")):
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


def draw_group(words, omega, m, q):
    target = floor(omega * m)
    if omega * m % 1 > 0 and uniform(words) < q:
        target += 1
    h = min(63, max(1, floor(64 * omega + Fraction(1, 2))))
    starts = [start(words, h, m) for _ in range(3 if h == 32 else 1)]
    bits = min(starts, key=lambda bits: abs(sum(bits) - target))
    subjects = random_subjects(words, m)
    while sum(bits) != target:
        bits[next(subjects)] = int(sum(bits) < target)
    return bits


def candidate(cohort, key, d):
    """The earlier assignment, followed by the cohort's in draw d."""
    assignment = cohort.earlier + [None] * cohort.size
    for g, (members, q) in enumerate(cohort.groups):
        bits = draw_group(generator(key, d, g), cohort.settings["omega"], len(members), q)
        for i, bit in zip(members, bits, strict=True):
            assignment[i] = bit
    coins = start(generator(key, d, len(cohort.groups)), 32, len(cohort.pairs))
    for (i, j), bit in zip(cohort.pairs, coins, strict=True):
        assignment[i] = bit
        assignment[j] = 1 - bit
    return assignment


# §8. Acceptance


def switch(cohort, assignment, c):
    """The draws of `pair-switching`, from draw 1."""
    z = cohort.z
    epsilon = 1e-9 * len(z)
    draws = [assignment]
    while len(draws) < c:
        S = np.array(assignment) @ z
        changes = {}
        for members, _ in cohort.groups:
            first_arm = [i for i in members if assignment[i]]
            second_arm = [j for j in members if not assignment[j]]
            for i in first_arm:
                for j in second_arm:
                    changes[i, j] = np.sum((S - z[i] + z[j]) ** 2) - S @ S
        least = min(changes.values(), default=0)
        if least >= -2 * epsilon:
            break
        i, j = min(swap for swap in changes if changes[swap] <= least + epsilon)
        assignment = assignment.copy()
        assignment[i] = 0
        assignment[j] = 1
        draws.append(assignment)
    return draws


def toss(cohort, assignment, words):
    """The result of `pairwise`, from draw 1."""
    z = cohort.z
    L = np.array(cohort.earlier + [0.5] * cohort.size) @ z
    for i, j in cohort.pairs:
        d = (z[i] - z[j]) / 2
        takes_better_order = uniform(words) < cohort.settings["q"]
        if abs(L @ d) > 1e-9 * len(z):
            assignment[i] = int(takes_better_order == (L @ d < 0))
            assignment[j] = 1 - assignment[i]
        L = L + d if assignment[i] else L - d
    return assignment


def record_draws(cohort, key, c, a, factors):
    """Each recorded draw's M, and its bits for the cohort's own subjects."""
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


def slot_arms(settings):
    """The arm of each slot, from 0."""
    arms = []
    for arm, w in enumerate(settings["ratio"]):
        arms += [arm] if settings["method"] == "blocks" else [arm] * w
    return arms


def block_odds(settings, n, g, trial_key):
    W = sum(settings["ratio"])
    sizes = settings.get("block_sizes") or [2 * W, 3 * W]
    E = 0
    b = 0
    while sum(n) >= E:
        b += 1
        E += sizes[floor(len(sizes) * uniform(generator(trial_key, b, g)))]
    return [E * w // W - n_h for w, n_h in zip(settings["ratio"], n, strict=True)]


def level(covariate, subject):
    x = subject.get(covariate["name"])
    if x is None or covariate["type"] == "categorical":
        return x
    if not covariate.get("transform"):
        return sum(x >= c for c in covariate["cuts"])
    t = getattr(np, covariate["transform"])
    return sum(t(x) >= t(c) - 1e-14 * abs(t(c)) for c in covariate["cuts"])


def minimization_odds(settings, subject, predecessors, H):
    """`predecessors` has the covariates and the slot of each."""
    G = [0] * H
    for covariate in balanced(settings):
        own_level = level(covariate, subject)
        alike = [slot for other, slot in predecessors if level(covariate, other) == own_level]
        for h in range(H):
            counts = [[*alike, h].count(slot) for slot in range(H)]
            G[h] += round(1e6 * covariate.get("weight", 1)) * (max(counts) - min(counts))
    q = settings["q"]
    r = (1 - q) / (H - 1)
    T = G.count(min(G))
    return [r + (q - r) / T if G_h == min(G) else r for G_h in G]


def allocate_in_turn(settings, subjects, earlier_slots, key, trial_key):
    """The slots of everyone, with those of the new subjects after the earlier ones."""
    H = len(slot_arms(settings))
    strata = list(find_strata(settings, subjects).values())
    new = range(len(earlier_slots), len(subjects))
    order_words = generator(key, 1, 0)
    coin_words = generator(key, 2, 0)
    order = {i: next(order_words) for i in new}
    u = {i: uniform(coin_words) for i in new}

    slots = dict(enumerate(earlier_slots))
    for i in sorted(new, key=order.get):
        g = next(g for g, members in enumerate(strata) if i in members)
        predecessors = [(subjects[j], slots[j]) for j in strata[g] if j in slots]
        n = [sum(slot == h for _, slot in predecessors) for h in range(H)]
        if settings["method"] == "blocks":
            odds = block_odds(settings, n, g, trial_key)
        elif settings["method"] == "big-stick":
            odds = [int(n_h - min(n) < settings["max_imbalance"]) for n_h in n]
        else:
            odds = minimization_odds(settings, subjects[i], predecessors, H)
        sums = list(accumulate(odds))
        slots[i] = next(h for h in range(H) if sums[h] > u[i] * sums[-1])
    return [slots[i] for i in range(len(subjects))]


# A run


def replay(seed, run, arrivals):
    """For each (design, subjects): its `balance` and `assignment`, and each draw's (M, bits)."""
    subjects = []
    cohorts = []
    assignment = []
    slots = []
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
            slots = allocate_in_turn(settings, subjects, slots, key, make_key(seed, 0, run))
            everyone = [int(slot_arms(settings)[slot] == 0) for slot in slots]
            draws = [(distance(cohort, factors, everyone), everyone[len(assignment) :])]
        else:
            draws = record_draws(cohort, key, c, a, factors)
        accepted, reason = accept(settings["method"], [M for M, _ in draws], a)
        M, bits = draws[accepted - 1]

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
            "assignment": "".join(map(str, bits)),
        }
        if len(blocks) > 1 and a < inf:
            result["bounds"] = [a / factor if a and factor else None for factor in factors]
        yield result, draws
        assignment = assignment + bits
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
    for run in (0, 1):
        found = [result for result, _ in replay(seed, run, arrivals)]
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
