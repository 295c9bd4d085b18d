from tests.support.walk import ALL

IN_A_TRIAL = {"GET /assignments": ALL, "GET /cohorts/{k}/assignments": ALL}
