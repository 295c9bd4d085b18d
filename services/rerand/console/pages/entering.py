"""Getting in and out: invitations, the first account, signing in and signing out."""

import re

from fastapi import Response

from rerand.accounts import invitations, sessions
from rerand.accounts.schemas import PasswordChange
from rerand.console.routing import Who, get, post
from rerand.console.visit import SIGNED_IN, Visit
from rerand.faults import Fault, InputError, validated

_OWN_PAGE = re.compile(r"/[a-z][\w@.~%/?=&+-]*", re.ASCII)


@get("/sign-in", Who.ANYONE)
def sign_in_page(visit: Visit) -> Response:
    return visit.show("sign_in")


@post("/sign-in", Who.ANYONE, sign_in_page)
def sign_in(visit: Visit) -> Response:
    password = visit.fields.get("password", "")
    secret = sessions.sign_in(visit.database, name=visit.text("name"), password=password)
    if earlier := sessions.resume(visit.database, visit.cookie(SIGNED_IN)):
        sessions.sign_out(visit.database, actor=earlier)
    wanted = visit.text("next")
    response = visit.go(wanted if _OWN_PAGE.fullmatch(wanted) else "/")
    return visit.set_cookie(response, SIGNED_IN, secret)


@post("/sign-out", Who.USER)
def sign_out(visit: Visit) -> Response:
    sessions.sign_out(visit.database, actor=visit.actor)
    return visit.set_cookie(visit.go("/sign-in", "out"), SIGNED_IN, "")


@get("/welcome", Who.ANYONE)
def welcome_page(visit: Visit) -> Response:
    return visit.show("welcome", invited=invitations.invited(visit.database, visit.text("key")))


@post("/welcome", Who.ANYONE, welcome_page)
def welcome(visit: Visit) -> Response:
    key, name = visit.text("key"), visit.text("name")
    secret = invitations.accept(visit.database, key=key, name=name, change=new_password(visit))
    return visit.set_cookie(visit.go("/"), SIGNED_IN, secret)


def new_password(visit: Visit) -> PasswordChange:
    typed = {name: visit.fields.get(name, "") for name in ("password", "current")}
    summary = "The password was not set"
    if typed["password"] != visit.fields.get("again"):
        raise InputError(summary, [Fault("The two passwords differ", column="again")])
    return validated(PasswordChange, typed, summary)
