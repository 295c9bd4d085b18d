"""Signing in and out, and accepting an invitation, which also sets up the first account."""

import re

from fastapi import Response

from rerand.faults import Fault, InputError, validated
from rerand.features.accounts import invitations, sessions
from rerand.features.accounts.schemas import PasswordChange
from rerand.web.console import cookies
from rerand.web.console.requests import PageRequest

_OWN_PAGE = re.compile(r"/[a-z][\w@.~%/?=&+-]*", re.ASCII)
"""A link to the sign-in page must not be able to send its user on to another site."""


def sign_in_page(page: PageRequest) -> Response:
    return page.render("sign_in")


def sign_in(page: PageRequest) -> Response:
    password = page.fields.get("password", "")
    secret = sessions.sign_in(page.database, name=page.text("name"), password=password)

    previous_user = sessions.resume(page.database, page.cookies.get(cookies.SESSION))
    if previous_user:
        sessions.sign_out(page.database, actor=previous_user)

    destination = page.text("next")
    if not _OWN_PAGE.fullmatch(destination):
        destination = "/"
    response = page.redirect(destination)
    page.cookies.set(response, cookies.SESSION, secret)
    return response


def sign_out(page: PageRequest) -> Response:
    sessions.sign_out(page.database, actor=page.actor)
    response = page.redirect("/sign-in", done="out")
    page.cookies.set(response, cookies.SESSION, "")
    return response


def welcome_page(page: PageRequest) -> Response:
    invited = invitations.invited(page.database, page.text("key"))
    return page.render("welcome", invited=invited)


def welcome(page: PageRequest) -> Response:
    """Accept an invitation, and sign its user in."""
    secret = invitations.accept(
        page.database, key=page.text("key"), name=page.text("name"), change=new_password(page)
    )
    response = page.redirect("/")
    page.cookies.set(response, cookies.SESSION, secret)
    return response


def new_password(page: PageRequest) -> PasswordChange:
    """The password that was typed twice. Spaces at its ends are part of it."""
    typed = {name: page.fields.get(name, "") for name in ("password", "current")}
    summary = "The password was not set"
    if typed["password"] != page.fields.get("again"):
        raise InputError(summary, [Fault("The two passwords differ", column="again")])
    return validated(PasswordChange, typed, summary)
