from tests.support.walk import ALL

IN_A_TRIAL = {"GET /report": ALL}
