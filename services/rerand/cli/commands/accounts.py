"""Commands for your own account."""

from typing import Annotated, Any

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson
from rerand.cli.client import Client, given, path_of

TokenName = Annotated[str, typer.Argument(metavar="NAME", help="What the token is for.")]


def whoami(as_json: AsJson = False) -> None:
    """Say whose token RERAND_TOKEN is."""
    view = Client().get("/v1/me")
    output.result_line(view, as_json, view["name"])


def password() -> None:
    """Set or change your password."""
    client = Client()
    change = {}
    if client.get("/v1/me")["has_password"]:
        change["current"] = typer.prompt("Current password", hide_input=True, err=True)
    change["password"] = typer.prompt(
        "New password", hide_input=True, confirmation_prompt=True, err=True
    )
    client.send("PUT", "/v1/me/password", json=change)
    output.note("Your password is set.")


def create_token(
    name: TokenName,
    days: Annotated[int | None, typer.Option(help="Until it expires.", show_default="365")] = None,
) -> None:
    """Make a token and print it. It is shown only this once."""
    view = Client().post("/v1/me/tokens", json=given(name=name, days=days))
    output.say(view["token"])


def list_tokens(as_json: AsJson = False) -> None:
    """List your tokens."""
    tokens = Client().get("/v1/me/tokens")
    output.result(tokens, as_json, _show_tokens)


def revoke_token(name: TokenName) -> None:
    """Revoke a token, at once."""
    Client().send("DELETE", path_of("me", "tokens", name))
    output.note(f"Revoked {name}.")


def _show_tokens(tokens: Any) -> None:
    rows = []
    for token in tokens:
        created_on = token["created_at"][:10]
        expires_on = token["expires_at"][:10]
        rows.append([token["name"], created_on, expires_on])
    output.table(["Token", "Made", "Expires"], rows)
