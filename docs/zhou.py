"""Sequential rerandomization, as in Zhou, Ernst, Morgan, Rubin and Zhang (Biometrika, 2018).

Symbols and equation numbers are the paper's. Cohort k has 2·n_k subjects, n_k for each arm. X_k has
a row for each of the p covariates and a column for each subject, and W is 1 for treatment.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import gamma
from scipy.stats import ncx2


def mahalanobis(X, W):
    """Equation (1): the distance between the arms' means, over all subjects so far."""
    n = len(W) // 2
    difference = X @ W / n - X @ (1 - W) / n
    covariance = np.atleast_2d(np.cov(X))
    return n / 2 * difference @ np.linalg.solve(covariance, difference)


def threshold(p, n_k, n_1k, M_previous, s_k):
    """Lemma 1, equation (8): the a_k that one draw in s_k gets below."""
    noncentrality = (n_1k - n_k) / n_k * M_previous
    return n_k / n_1k * ncx2.ppf(1 / s_k, p, noncentrality)


def budgets(p, n, S):
    """Proposition 2, equation (9): the best split of S expected draws into s_1, …, s_K."""
    C_p = 2 * p / (p + 2) * gamma(p / 2 + 1) ** (2 / p)

    def ending_with(s_K):
        s = [s_K]
        for k in range(len(n) - 1, 0, -1):
            s.insert(0, (C_p * n[k - 1] / (p * n[k]) * s[0]) ** (p / (p + 2)))
        return s

    s_K = brentq(lambda s_K: sum(ending_with(s_K)) - S, 0, S)
    return ending_with(s_K)


def rerandomize(cohorts, s, random):
    """Section 2. Returns W, and each cohort's M_k and number of draws."""
    W = np.zeros(0)
    M = [0.0]
    draws = []
    for k, X_k in enumerate(cohorts):
        X = np.hstack(cohorts[: k + 1])
        p = len(X)
        n_k = X_k.shape[1] // 2
        n_1k = X.shape[1] // 2
        a_k = threshold(p, n_k, n_1k, M[-1], s[k])

        # Earlier cohorts stay fixed. Draw the new one until equation (2) accepts it.
        draws.append(0)
        while True:
            W_k_star = random.permutation([1] * n_k + [0] * n_k)
            W_star = np.concatenate([W, W_k_star])
            M_star = mahalanobis(X, W_star)
            draws[k] += 1
            if M_star < a_k:
                break
        W = W_star
        M.append(M_star)
    return W, M[1:], draws
