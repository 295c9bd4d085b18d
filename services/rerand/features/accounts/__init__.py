"""Users, and the credentials by which the service knows them.

It may use `core`, and no other feature. A credential is stored only as a hash. Start at `actions`,
which has what an administrator does. Beside `reading`, `queries` and `schemas`, it has:

- `tokens`: the credentials of the API.
- `passwords` and `sessions`: the credentials of the console, and staying signed in.
- `invitations`: one-time links with which people choose a password.
- `emergency_access`: checking a password while the database cannot be written.
- `throttle`: limiting wrong guesses.
- `drafts`: what one page of the console hands to the next.
"""
