from tests.support.walk import ALL, READERS

IN_A_TRIAL = {"GET /report": ALL, "GET /balance": READERS}
WHILE_BLIND = {"GET /balance": {"monitor"}}
