"""Routes for one's own account and tokens, and for an administrator."""

from fastapi import APIRouter

from rerand.features.accounts import actions, passwords, reading, tokens
from rerand.features.accounts.schemas import (
    NewToken,
    NewUser,
    PasswordChange,
    TokenView,
    UserChange,
    UserView,
)
from rerand.features.trials import confirmations
from rerand.features.trials.schemas import ConfirmationView
from rerand.web.http.dependencies import Administrator, Caller, Name, TheService

router = APIRouter(prefix="/v1", tags=["Accounts"])


@router.get("/me")
def show_me(service: TheService, actor: Caller) -> UserView:
    """Whose token this is."""
    return reading.show_user(service.database, name=actor.name)


@router.put("/me/password", status_code=204)
def change_password(service: TheService, actor: Caller, change: PasswordChange) -> None:
    """Set or change your password."""
    passwords.change_password(service.database, actor=actor, change=change)


@router.get("/me/tokens")
def list_tokens(service: TheService, actor: Caller) -> list[TokenView]:
    """Your tokens that have not expired or been revoked."""
    return tokens.list_tokens(service.database, actor=actor)


@router.post("/me/tokens", status_code=201)
def create_token(service: TheService, actor: Caller, request: NewToken) -> TokenView:
    """Make a token with all your rights. It is shown only this once."""
    return tokens.create_token(service.database, actor=actor, request=request)


@router.delete("/me/tokens/{token}", status_code=204)
def revoke_token(service: TheService, actor: Caller, token: Name) -> None:
    """Revoke your token of this name, at once."""
    tokens.revoke_token(service.database, actor=actor, name=token)


@router.get("/users")
def list_users(service: TheService, _: Administrator) -> list[UserView]:
    """Every account. For administrators."""
    return reading.list_users(service.database)


@router.post("/users", status_code=201)
def add_user(service: TheService, actor: Administrator, new: NewUser) -> UserView:
    """Add an account, and get its first token. For administrators."""
    return actions.add_user(service.database, actor=actor.name, name=new.name, admin=new.admin)


@router.patch("/users/{user}")
def change_user(
    service: TheService, actor: Administrator, user: Name, change: UserChange
) -> UserView:
    """Disable or enable an account, or say whether it administers. For administrators."""
    return actions.change_user(service.database, actor=actor.name, name=user, change=change)


@router.post("/users/{user}/reset")
def reset_user(service: TheService, actor: Administrator, user: Name) -> UserView:
    """Take away an account's password and tokens, and get one new token. For administrators.

    In a blinded trial, the user cannot see arms, manage or approve until a member vouches for them.
    """
    return actions.reset_user(service, actor=actor.name, name=user)


@router.get("/confirmations")
def list_confirmations(service: TheService, actor: Administrator) -> list[ConfirmationView]:
    """The requests for an unblinded role that no member can approve. For administrators.

    Answer each with its trial's `approve` or `decline` route.
    """
    return confirmations.list_confirmations(service, actor=actor)
