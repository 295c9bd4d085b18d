from tests.support.walk import ALL, AT_SITES, LEAD

IN_A_TRIAL = {
    "POST /subjects": AT_SITES,
    "GET /waiting": ALL - {"pharmacist"},
    "GET /waiting/{number}": ALL - {"pharmacist"},
    "POST /waiting/corrections": AT_SITES,
    "POST /waiting/removals": AT_SITES,
    "POST /waiting/urgent": AT_SITES,
    "POST /waiting/cut": LEAD,
    "POST /amendments": LEAD | {"statistician"},
    "GET /amendments": ALL,
    "POST /pause": LEAD,
    "POST /resume": LEAD,
    "POST /practice": LEAD,
    "POST /recipients": LEAD,
    "GET /recipients": LEAD,
    "DELETE /recipients/{number}": LEAD,
    "POST /recipients/{number}/test": LEAD,
    "GET /notices": LEAD,
    "POST /notices/retry": LEAD,
    "GET /recovery/cohorts/{k}": LEAD,
}
