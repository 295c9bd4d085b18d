from tests.support.walk import ALL, ANALYSTS, AT_SITES, LEAD, READERS

PUBLIC = {"GET /health", "GET /health/ready"}
ANY_USER = {
    "GET /metrics",
    "GET /v1/me",
    "PUT /v1/me/password",
    "GET /v1/me/tokens",
    "POST /v1/me/tokens",
    "DELETE /v1/me/tokens/{token}",
    "GET /v1/trials",
    "POST /v1/trials",
}
ADMINISTRATORS = {
    "GET /v1/users",
    "POST /v1/users",
    "PATCH /v1/users/{user}",
    "POST /v1/users/{user}/reset",
    "GET /v1/audit",
}
IN_A_TRIAL = {
    "GET ": ALL,
    "GET /members": ALL,
    "PUT /members/{user}": LEAD,
    "GET /approvals": ALL,
    "POST /approvals/{number}/approve": ALL,
    "POST /approvals/{number}/decline": ALL,
    "POST /close": LEAD,
    "POST /lock": LEAD,
    "POST /unblind": LEAD,
    "POST /retry": LEAD,
    "POST /cohorts": AT_SITES,
    "GET /cohorts": ALL,
    "GET /cohorts/{k}": ALL,
    "GET /cohorts/{k}/draws": READERS,
    "GET /subjects": ALL - {"pharmacist"},
    "POST /corrections": AT_SITES,
    "POST /emergencies": AT_SITES,
    "GET /codes/{code}": ALL,
    "POST /outcomes": AT_SITES,
    "GET /outcomes": ALL,
    "GET /reference": ALL,
    "POST /analyses": ANALYSTS,
    "GET /analyses": ANALYSTS,
    "GET /analyses/{number}": ANALYSTS,
    "GET /analyses/{number}/chances": ANALYSTS,
    "POST /interim": {"monitor"},
    "GET /audit": READERS,
    "GET /checkpoint": ALL,
    "GET /export": READERS,
    "POST /recovery/cohorts": LEAD,
    "POST /recovery": LEAD,
}
WHILE_BLIND = {
    "GET /cohorts/{k}/draws": {"monitor"},
    "GET /codes/{code}": {"monitor", "pharmacist"},
}
