"""Designs with concealed keys."""

from tests.support import data

CHOICES = {
    "blocks": ("block_sizes", [4, 8], [6, 10]),
    "big-stick": ("max_imbalance", 2, 4),
    "minimization": ("q", 0.85, 0.7),
    "pairwise": ("q", 0.85, 0.7),
}
"""For each method, its concealed key and two values, neither of which is the default."""


def design(method="blocks", value=None, **changes):
    """An edition 2 design. With no `value`, the concealed key is left to its default."""
    key, _, _ = CHOICES[method]
    balance = {"method": method}
    if value is not None:
        balance[key] = value
    covariates = data.design()["covariates"]
    if method == "minimization":
        covariates[0]["cuts"] = [55]
        covariates[1]["cuts"] = [80]
    return data.design(edition=2, balance=balance, covariates=covariates) | changes
