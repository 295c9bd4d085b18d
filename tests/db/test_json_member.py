from sqlalchemy import select

from rerand.db.base import json_member
from rerand.db.tables.audit import Event, Log


def test_it_finds_a_key_wherever_it_stands_and_whatever_the_others_hold(idle_site):
    contents = [
        {"actor": "ann"},
        {"a": {"actor": "inner"}, "actor": 'b"é', "z": '"actor":"last"'},
        {"actor": "cy", "data": ["\0", "\\u0000", "\\\0"]},
        {"data": {"actor": "inner"}},
    ]
    with idle_site.service.database.write() as session:
        session.add(Log(name="test", length=len(contents), head=""))
        session.flush()
        for number, content in enumerate(contents, 1):
            session.add(Event(log="test", number=number, action="test", content=content))
        session.flush()
        actor = json_member(Event.content, "actor")
        query = select(actor).where(Event.log == "test").order_by(Event.number)
        assert session.scalars(query).all() == ["ann", 'b"é', "cy", None]
