"""Getting in and out: invitations, the first account, signing in and signing out."""

import re

from fastapi import Response

from rerand.faults import Fault, InputError, validated
from rerand.features.accounts import invitations, sessions
from rerand.features.accounts.schemas import PasswordChange
from rerand.web.console.requests import SIGNED_IN, PageRequest
from rerand.web.console.routing import Who, get, post

_OWN_PAGE = re.compile(r"/[a-z][\w@.~%/?=&+-]*", re.ASCII)


@get("/sign-in", Who.ANYONE)
def sign_in_page(page: PageRequest) -> Response:
    return page.render("sign_in")


@post("/sign-in", Who.ANYONE, sign_in_page)
def sign_in(page: PageRequest) -> Response:
    password = page.fields.get("password", "")
    secret = sessions.sign_in(page.database, name=page.text("name"), password=password)
    if earlier := sessions.resume(page.database, page.cookie(SIGNED_IN)):
        sessions.sign_out(page.database, actor=earlier)
    wanted = page.text("next")
    response = page.redirect(wanted if _OWN_PAGE.fullmatch(wanted) else "/")
    return page.set_cookie(response, SIGNED_IN, secret)


@post("/sign-out", Who.USER)
def sign_out(page: PageRequest) -> Response:
    sessions.sign_out(page.database, actor=page.actor)
    return page.set_cookie(page.redirect("/sign-in", "out"), SIGNED_IN, "")


@get("/welcome", Who.ANYONE)
def welcome_page(page: PageRequest) -> Response:
    return page.render("welcome", invited=invitations.invited(page.database, page.text("key")))


@post("/welcome", Who.ANYONE, welcome_page)
def welcome(page: PageRequest) -> Response:
    key, name = page.text("key"), page.text("name")
    secret = invitations.accept(page.database, key=key, name=name, change=new_password(page))
    return page.set_cookie(page.redirect("/"), SIGNED_IN, secret)


def new_password(page: PageRequest) -> PasswordChange:
    typed = {name: page.fields.get(name, "") for name in ("password", "current")}
    summary = "The password was not set"
    if typed["password"] != page.fields.get("again"):
        raise InputError(summary, [Fault("The two passwords differ", column="again")])
    return validated(PasswordChange, typed, summary)
