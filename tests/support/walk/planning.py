ANY_USER = {
    "POST /v1/planning/power",
    "POST /v1/planning/sample-size",
    "POST /v1/planning/curve",
    "POST /v1/planning/advice",
    "POST /v1/simulations",
    "GET /v1/simulations",
    "GET /v1/simulations/{number}",
    "GET /v1/simulations/{number}/plot",
    "DELETE /v1/simulations/{number}",
}
