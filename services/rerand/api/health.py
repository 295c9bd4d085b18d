"""Routes for whatever watches the server."""

from fastapi import APIRouter

router = APIRouter(tags=["Operations"])


@router.get("/health")
async def health() -> dict[str, str]:
    """The server is up. Needs no token."""
    return {"status": "ok"}
