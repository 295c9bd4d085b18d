"""Algorithm 1, from algorithm.md alone. Run: python docs/replay.py docs/vectors.json"""

import hashlib
import json
import sys
from fractions import Fraction
from itertools import combinations, count
from math import ceil, comb, floor, gamma, inf, isclose, log, pi, prod, sqrt
from pathlib import Path

import numpy as np
import rustworkx
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import chi2, ncx2, truncnorm

DEFAULTS = {"method": "rerandomization", "distance": "pooled", "rule": "unified", "strata": []}
DEFAULTS |= {"budget": 10000, "schedule": "optimal", "min_allocations": 1000, "q": 0.75}
WORD = 2**64 - 1


def settings(design):
    first, second = (Fraction(str(arm.get("weight", 1))) for arm in design["arms"])
    rest = {"covariates": design["covariates"], "plan": design["planned_cohorts"]}
    return DEFAULTS | design.get("balance", {}) | rest | {"omega": first / (first + second)}


def columns(B, subjects):
    """§1: the coded columns, with NaN where missing, and the covariate of each."""
    X, owners = [], []
    for c in (c for c in B["covariates"] if c["name"] not in B["strata"]):
        values = [subject.get(c["name"]) for subject in subjects]
        if c["type"] == "continuous":
            X.append(getattr(np, c.get("transform") or "array")(np.array(values, float)))
        else:
            X += [[v if v is None else v == level for v in values] for level in c["levels"][1:]]
        owners += [c] * (len(X) - len(owners))
    return np.array(X, float).reshape(len(X), len(subjects)).T, owners


def fill(X):
    return np.where(np.isnan(X), np.nansum(X, 0) / np.maximum(1, (~np.isnan(X)).sum(0)), X)


def standardize(X, parts=(slice(None),)):
    Y = np.zeros_like(X)
    for i in parts:  # a constant column must give exact zeros
        Y[i] = np.where(np.ptp(X[i], axis=0) <= 1e-12 * abs(X[i]).max(0), 0, X[i] - X[i].mean(0))
    return Y / np.where(Y.any(0), np.linalg.norm(Y, axis=0), 1)


def directions(X, before=None):
    U, s, Vt = np.linalg.svd(X, full_matrices=False)
    keep = s > 1e-7 * np.linalg.svdvals(X if before is None else before).max(initial=0)
    return U[:, keep], Vt[keep]


def rows(B, X, owners, strata, sizes):
    """§2: every subject's row, and each block's columns and tier weight."""
    N, J, blocks, Y = len(X), len(strata), [], standardize(fill(X), strata.values())
    if B["distance"] == "pooled":
        tier = np.array([c.get("tier", 1) - 1 for c in owners], int)
        width, earlier = np.bincount(tier), np.zeros((N, 0))
        weights = np.array(B.get("tier_weights") or (B.get("tier_r2") or width) / width)
        for t, weight in enumerate(weights):
            own, weight = Y[:, tier == t], weight / weights[tier].mean()
            U, _ = directions(own - earlier @ (earlier.T @ own), own)
            earlier = np.hstack([earlier, U])
            blocks.append((U * sqrt((N - J) * (weight if B["rule"] == "unified" else 1)), weight))
    elif B["distance"] == "euclidean":
        w = np.array([c.get("weight", 1) for c in owners])
        blocks = [(Y[:, [j]] * sqrt((N - J) * w[j] / w.mean()), 1) for j in np.where(Y.any(0))[0]]
    elif B["distance"] == "per-stratum":
        for levels, i in strata.items():
            U, _ = directions(standardize(fill(X)[i]))
            w = B["stratum_weights"].get(levels[0], 1) if B.get("stratum_weights") else 1
            blocks.append((np.eye(N)[:, i] @ U * sqrt((len(i) - 1) * w), 1))
    else:
        parts = [directions(standardize(fill(x))) for x in np.split(X, np.cumsum(sizes)[:-1])]
        blocks = [(np.vstack([U @ Vt * sqrt(len(U) - 1) for U, Vt in parts]), 1)]
    z = np.hstack([np.zeros((N, 0)), *(block for block, _ in blocks)])
    blocks = [(z, 1)] if B["rule"] == "unified" else blocks
    at = np.cumsum([0, *(block.shape[1] for block, _ in blocks)])
    return z, [(slice(at[t], at[t + 1]), w) for t, (block, w) in enumerate(blocks) if block.size]


def distance(z, blocks, factors, arms):
    """§2: M."""
    N, treated, S = len(arms), sum(arms), np.array(arms) @ z
    scores = [factor * S[i] @ S[i] for (i, _), factor in zip(blocks, factors, strict=True)]
    return float(max(scores, default=0)) * N / (treated * (N - treated)) if 0 < treated < N else 0.0


def pair(B, z, members):
    """§3: the pairs among one stratum's subjects in the cohort."""
    if B["method"] != "matched-pairs":
        return list(zip(members[::2], members[1::2], strict=False)) * (B["method"] == "pairwise")
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(members)
    for i, j in combinations(range(len(members)), 2):
        cost = 2**50 * floor(2**16 * sum((z[members[i]] - z[members[j]]) ** 2) + 1 / pi)
        graph.add_edge(i, j, 2**100 - cost - (mix(2**32 * i + j) >> 24))
    matching = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return [(members[min(edge)], members[max(edge)]) for edge in matching]


def partition(B, z, strata, arms):
    """§3: the cohort's pairs, and its groups, each with its q."""
    pairs, groups, old = [], [], len(arms)
    for stratum in sorted(strata.values(), key=lambda s: [i for i in s if i >= old]):
        members = [i for i in stratum if i >= old]
        pairs += pair(B, z, members)
        if rest := sorted(set(members).difference(*pairs)):
            f, D = B["omega"] * len(rest) % 1, sum(B["omega"] - arms[i] for i in stratum if i < old)
            groups.append((rest, 9.0**D * f / (9.0**D * f + 1 - f)))
    return sorted(pairs), groups


def allocations(omega, m):
    return sum(comb(m, size) for size in {floor(omega * m), ceil(omega * m)})


def cap(u, A):
    return min(10 * u, max(2, A // 4))


def share(past, p):
    """§4: v. `past` has each cohort's settings B, size n, allocations A and, once known, budget."""
    B, k = past[-1]["B"], len(past)
    K, paired = len(B["plan"]), B["method"] == "matched-pairs"
    m = [c["n"] for c in past[:K]] + B["plan"][k:]
    A = [c["A"] for c in past[:K]]
    A += [2 ** ceil(size / 2) if paired else allocations(B["omega"], size) for size in m[k:]]
    plans = [[c["B"][key] for key in ("plan", "budget", "schedule")] for c in past]
    e = min(K - 1, max((j for j in range(1, k) if plans[j] != plans[j - 1]), default=0))  # from 0
    settled, left = [c["budget"] for c in past[:e]], K - e
    S, P = max(2 * left, B["budget"] - sum(settled)), max(1, p)
    F, C = max(1, min(10, S // (2 * left))), 2 * gamma(P / 2 + 1) ** (2 / P) / (P + 2)

    def optimal(last):
        t = [last]
        for j in range(K - 1, e, -1):
            t.insert(0, (C * t[0] * m[j - 1] / m[j]) ** (P / (P + 2)))
        return [max(F, x) for x in t]

    u = [S // left] * left
    if B["schedule"] == "optimal":
        u = [floor(x + 0.5) for x in optimal(brentq(lambda x: sum(optimal(x)) - S, 0, S + 1))]
    u = B["schedule"][e:] if isinstance(B["schedule"], list) else [*u[:-1], max(1, S - sum(u[:-1]))]
    for h in range(max(u), 0, -1):
        v = settled + [max(1, x * h // max(u)) for x in u]
        kept = (Fraction(a, min(x, cap(x, a))) for x, a in zip(v, A, strict=True))
        if prod(max(Fraction(3, 2), x) for x in kept) >= B["min_allocations"]:
            return v[min(k, K) - 1]
    return 1


def budget_and_cap(past, p):
    """§4: s_k and c_k."""
    B, n, A = (past[-1][key] for key in ("B", "n", "A"))
    if B["method"] in ("rerandomization", "best-of") or B.get("rerandomize"):
        v = share(past, p)
        return min(v, cap(v, A)), min(v, cap(v, A)) if B["method"] == "best-of" else cap(v, A)
    L = floor(B["omega"] * (1 - B["omega"]) * n * n) + 1
    return (L, n) if B["method"] == "pair-switching" and L <= A // 4 else (1, 1)


def law(omega, z, s, arms, pairs, groups):
    """§5: μ, Σ and the chance α."""
    mu = np.array(arms) @ z[: len(arms)] + sum((z[i] + z[j]) / 2 for i, j in pairs)
    terms = [z[i] - z[j] for i, j in pairs]
    Sigma, spread = sum(np.outer(d, d) / 4 for d in terms), float(omega * (1 - omega))
    for members, q in groups:
        m, mean = len(members), z[members].mean(0)
        f, centred = float(omega * m % 1), z[members] - mean
        mu = mu + (floor(omega * m) + q) * mean
        Sigma += centred.T @ centred * (spread * m * m - f * (1 - f)) / (m * max(1, m - 1))
        Sigma += f * (1 - f) * np.outer(mean, mean)
        terms += list(centred)
    mu, Sigma = mu / sqrt(len(z) * spread), Sigma / (len(z) * spread)
    lam, V = np.linalg.eigh(Sigma)
    lam, V, R = lam[lam > 1e-9], V[:, lam > 1e-9], sum(lam > 1e-9)
    T = sum((sum((t @ V) ** 2 / lam) / len(z)) ** 2 for t in terms)
    F = chi2.cdf(chi2.ppf(1 / s, R), [R, R + 2, R + 4])
    kappa = (6 - 1 / spread) * T / 8 * s * (F[0] - 2 * F[1] + F[2])
    return mu, Sigma, (1 + np.clip(kappa, -0.3, 0.3)) / s


def root(f, x):
    """Where an increasing f of a positive number is 0, searching outwards from x."""
    while not f(x) <= 0 <= f(2 * x):
        x *= 0.5 if f(x) > 0 else 2
    return brentq(f, x, 2 * x, xtol=1e-300, rtol=1e-12)


def bound(mu, Sigma, beta):
    """§5: a block's bound."""
    lam, V = np.linalg.eigh(Sigma)
    fixed, m2, lam = sum((mu @ V)[lam <= 1e-9] ** 2), (mu @ V)[lam > 1e-9] ** 2, lam[lam > 1e-9]
    if len(lam) == 1:
        return fixed + lam[0] * ncx2.ppf(beta, 1, m2[0] / lam[0])

    def slope(t):  # K′
        return sum(lam / (1 - 2 * t * lam) + m2 / (1 - 2 * t * lam) ** 2)

    def tail(t):  # Φ(r*)
        x = 1 - 2 * t * lam
        w = -sqrt(2 * (t * slope(t) - sum(-np.log(x) / 2 + t * m2 / x)))
        return ndtr(w + log(t * sqrt(sum(2 * lam**2 / x**2 + 4 * lam * m2 / x**3)) / w) / w)

    t = -0.01 / sqrt(sum(2 * lam**2 + 4 * lam * m2))
    return fixed + slope(t if tail(t) <= beta else -root(lambda x: beta - tail(-x), -t))


def box(b, mu, Sigma):
    """§5: the product for several blocks of single columns."""
    product, Sigma = 1, Sigma + 1e-6 * np.diag(np.diag(Sigma))
    for j in range(len(mu)):
        m, v, slope = mu[j], Sigma[j, j], Sigma[j] / Sigma[j, j]
        low, high = (-b - m) / sqrt(v), (b - m) / sqrt(v)
        if (product := product * (ndtr(high) - ndtr(low))) < 1e-15:  # far below any α
            return 0
        mean, variance = truncnorm.stats(low, high, m, sqrt(v))
        mu, Sigma = mu + (mean - m) * slope, Sigma - (v - variance) * np.outer(slope, slope)
    return product


def threshold(B, z, blocks, J, s, previous, arms, pairs, groups):
    """§5: a, and each block's factor."""
    (N, r), n, ones = z.shape, len(z) - len(arms), [1] * len(blocks)
    if not 0 < r < N - J or s == 1 or B["method"] in ("best-of", "pair-switching"):
        return 0 if 0 < r < N - J and B["method"] == "best-of" else inf, ones
    tiers = any(c.get("tier") for c in B["covariates"])
    if B["distance"] == "pooled" and not (tiers or B["strata"] or pairs):
        return n / N * ncx2.ppf(1 / s, r, (N - n) / n * previous), ones
    mu, Sigma, alpha = law(B["omega"], z, s, arms, pairs, groups)
    moves = np.array([np.linalg.eigvalsh(Sigma[i, i])[-1] > 1e-9 for i, _ in blocks])
    if not moves.any():
        return inf, ones
    if len(blocks) > 1 and B["distance"] == "euclidean":
        return root(lambda b: box(b, mu[moves], Sigma[moves][:, moves]) - alpha, 1) ** 2, 1 * moves
    beta = [alpha ** (w / (moves @ [w for _, w in blocks])) for _, w in blocks]
    bounds = [moves[t] and bound(mu[i], Sigma[i, i], beta[t]) for t, (i, _) in enumerate(blocks)]
    return sum(bounds), [sum(bounds) / x if x else 0 for x in bounds]


def make_key(seed, k, run):
    """§6: K_1, K_2 and K_3."""
    stream = hashlib.shake_256(b"rerand/draws/1" + seed + k.to_bytes(8) + (run // 256).to_bytes(8))
    data = stream.digest(24 * (run % 256 + 1))[-24:]
    return [int.from_bytes(data[i : i + 8], "little") for i in (0, 8, 16)]


def mix(z):
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB & WORD
    return z ^ z >> 31


def generator(key, d, g):
    """§6: the words of draw d and group g."""
    a, b, c = (mix(K + (d + g * 2**32) * 0x9E3779B97F4A7C15 & WORD) for K in key)
    for counter in count(1):
        word = a + b + counter & WORD
        a, b, c = b ^ b >> 11, c + (c << 3) & WORD, (c << 24 | c >> 40) + word & WORD
        yield word


def uniform(words):
    return (next(words) >> 11) * 2**-53


def start(words, h, m):
    bits = []
    while len(bits) < m:
        x = 0
        for digit in reversed(f"{h:06b}".rstrip("0")):
            x = x | next(words) if digit == "1" else x & next(words)
        bits += [x >> i & 1 for i in range(64)]
    return bits[:m]


def candidate(key, d, omega, arms, pairs, groups):
    """§7: the earlier arms, followed by the cohort's in draw d."""
    new = {}
    for g, (members, q) in enumerate(groups):
        words, m = generator(key, d, g), len(members)
        target = floor(omega * m) + (omega * m % 1 > 0 and uniform(words) < q)
        h = min(63, max(1, floor(64 * omega + Fraction(1, 2))))
        starts = [start(words, h, m) for _ in range(3 if h == 32 else 1)]
        bits = starts[np.argmin([abs(sum(x) - target) for x in starts])]
        w, y = (max(1, (m - 1).bit_length()), 1) if m <= 256 else (16, 65536 // m)
        pieces = (word >> w * i & 2**w - 1 for word in words for i in range(64 // w))
        while sum(bits) != target:
            if (i := next(pieces) // y) < m:
                bits[i] = int(sum(bits) < target)
        new.update(zip(members, bits, strict=True))
    coins = start(generator(key, d, len(groups)), 32, len(pairs))
    for (i, j), bit in zip(pairs, coins, strict=True):
        new[i], new[j] = bit, 1 - bit
    return arms + [new[i] for i in sorted(new)]


def switch(z, x, groups, c):
    """§8: the draws of `pair-switching`."""
    draws, epsilon = [x], 1e-9 * len(z)
    while len(draws) < c:
        S = np.array(x) @ z
        swaps = [(i, j) for members, _ in groups for i in members for j in members if x[i] > x[j]]
        change = {(i, j): np.sum((S - z[i] + z[j]) ** 2) - S @ S for i, j in swaps}
        if (least := min(change.values(), default=0)) >= -2 * epsilon:
            break
        swap = min(swap for swap in swaps if change[swap] <= least + epsilon)
        draws.append(x := [1 - bit if i in swap else bit for i, bit in enumerate(x)])
    return draws


def toss(z, x, arms, pairs, q, words):
    """§8: the result of `pairwise`."""
    L = np.array(arms + [0.5] * (len(z) - len(arms))) @ z
    for i, j in pairs:
        d, better = (z[i] - z[j]) / 2, uniform(words) < q
        if abs(L @ d) > 1e-9 * len(z):
            x[i], x[j] = (1, 0) if better == (L @ d < 0) else (0, 1)
        L = L + d if x[i] else L - d
    return x


def replay(seed, run, cohorts):
    """For each (design, subjects): its `balance` and `assignment`, and each draw's (M, bits)."""
    subjects, arms, past, previous = [], [], [], 0.0
    for k, (design, cohort) in enumerate(cohorts, 1):
        B, old, key, strata = settings(design), len(arms), make_key(seed, k, run), {}
        omega, method, subjects = B["omega"], B["method"], subjects + cohort
        for i, subject in enumerate(subjects):
            strata.setdefault(tuple(subject[name] for name in B["strata"]), []).append(i)
        X, owners = columns(B, subjects)
        z, blocks = rows(B, X, owners, strata, [c["n"] for c in past] + [len(cohort)])
        pairs, groups = partition(B, z, strata, arms)
        A = 2 ** len(pairs) * prod(allocations(omega, len(members)) for members, _ in groups)
        past.append({"B": B, "n": len(cohort), "A": A})
        s, c = budget_and_cap(past, len(owners))
        a, factors = threshold(B, z, blocks, len(strata), s, previous, arms, pairs, groups)
        draws = (candidate(key, d, omega, arms, pairs, groups) for d in range(1, c + 1))
        if method == "pair-switching":
            draws = switch(z, next(draws), groups, c)
        elif method == "pairwise":
            draws = [toss(z, next(draws), arms, pairs, B["q"], generator(key, 2, 0))]
        drawn = []
        for x in draws:
            drawn.append((distance(z, blocks, factors, x), x[old:]))
            if drawn[-1][0] < a and method != "pair-switching":
                break
        accepted, reason = len(drawn), "first-draw" if a == inf else "below-threshold"
        least = min(M for M, _ in drawn)
        if least >= a:
            accepted = 1 + [least + 1e-9 * max(1, least) >= M for M, _ in drawn].index(True)
            reason = "best" if a == 0 else "fallback"
        reason = {"pair-switching": "switched", "pairwise": "coin"}.get(method, reason)
        M, bits = drawn[accepted - 1]
        result = {"rank": z.shape[1], "budget": s, "cap": c, "previous": previous}
        if len(blocks) > 1 and a < inf:
            result["bounds"] = [a / factor if a and factor else None for factor in factors]
        result |= {"threshold": a if 0 < a < inf else None, "distance": M}
        result |= {"draws": len(drawn), "accepted": accepted, "reason": reason}
        result |= {"fallback": reason == "fallback", "assignment": "".join(map(str, bits))}
        yield result, drawn
        arms, previous, past[-1]["budget"] = arms + bits, M, s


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


if __name__ == "__main__":
    vectors = json.loads(Path(sys.argv[1]).read_text("utf-8"))
    seed, trials = bytes.fromhex(vectors["seed"]), vectors["trials"]
    key = make_key(seed, 1, 0)
    check("key", [f"{K:016x}" for K in key], vectors["key"])
    for run, later in vectors["later_keys"].items():
        check(f"key of run {run}", [f"{K:016x}" for K in make_key(seed, 2, int(run))], later)
    first = (generator(key, d, 0) for d in (1, 2))
    check("words", [[f"{next(g):016x}" for _ in range(3)] for g in first], vectors["words"])
    for trial in trials:
        design, cohorts = trial["design"], []
        for k, table in enumerate(trial["cohorts"], 1):
            design = trial.get("amendments", {}).get(str(k), design)
            values = zip(*table.values(), strict=True)
            cohorts.append((design, [dict(zip(table, row, strict=True)) for row in values]))
        for run in (0, 1):
            found = [result for result, _ in replay(seed, run, cohorts)]
            check(f"{design['name']}, run {run}, cohort", found, trial["runs"][run])
    print(f"The key, the words and every cohort of {len(trials)} trials match in runs 0 and 1.")
