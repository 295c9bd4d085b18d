"""Who may call each route. Each module here lists some routes under any of these names."""

import pkgutil
from importlib import import_module

from tests.support.staff import ROLES

ALL = set(ROLES)
LEAD = {"investigator"}
AT_SITES = LEAD | {"coordinator"}
ANALYSTS = LEAD | {"statistician", "monitor"}
READERS = ANALYSTS | {"auditor"}


def _gathered(name, found):
    for module in pkgutil.iter_modules(__path__):
        found.update(getattr(import_module(f"{__name__}.{module.name}"), name, ()))
    return found


PUBLIC = _gathered("PUBLIC", set())
ANY_USER = _gathered("ANY_USER", set())
ADMINISTRATORS = _gathered("ADMINISTRATORS", set())
IN_A_TRIAL = _gathered("IN_A_TRIAL", {})
WHILE_BLIND = _gathered("WHILE_BLIND", {})
