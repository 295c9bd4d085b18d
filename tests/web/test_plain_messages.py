"""No refusal has a library's wording, a class's name or the value that was sent."""

import copy
import json
import re
from typing import Annotated, Literal, get_args, get_type_hints

import pytest
import typer
from pydantic import BaseModel, Field, ValidationError
from pydantic_core import ErrorType
from typer.main import get_command

from rerand import validation_messages
from rerand.cli.main import app
from rerand.faults import InputError, validated
from rerand.stats import Design
from tests.support import data
from tests.support.api import Trial, ok, problem
from tests.support.console import Visitor, words

SENT = "s3cr3t value"
WRONG = [SENT, "", -1.5, 10**40, True, None, [], [[SENT]], {"": [SENT]}]
LIBRARY_WORDING = re.compile(
    r"\b(Input|String|Tuple|List|Value|Dictionary) should|Field required|Extra inputs|Value error"
    r"|instance of|after validation|valid (dict|list|tuple|string|integer|number|boolean)"
    r"|unable to|function-|constrained-|\[key\]|\b(dict|list|tuple|literal)\[[a-z']|\.(str|int)\b"
    r"|\^\[|Expecting|error parsing|\b[A-Z][a-z]+[A-Z][a-z]+|NoneType"
)


def assert_plain(text, classes=()):
    text = text.replace("OpenDocument", "")
    assert not LIBRARY_WORDING.search(text), text
    assert validation_messages.FALLBACK not in text
    assert not set(re.findall(r"(?<=[a-z] )[A-Z]\w+", text)).intersection(classes), text


def bodies(node, schemas, wrong, followed=()):
    """For each key and entry that the schema has, a body that holds `wrong` there."""
    name = node.get("$ref", "").rpartition("/")[2]
    if name and name not in followed:
        yield from bodies(schemas[name], schemas, wrong, (*followed, name))
    for option in node.get("anyOf", ()):
        yield from bodies(option, schemas, wrong, followed)
    for item in [node.get("items"), *node.get("prefixItems", ())]:
        if item:
            yield from ([inner] for inner in [wrong, *bodies(item, schemas, wrong, followed)])
    keys = dict(node.get("properties", {}))
    if isinstance(node.get("additionalProperties"), dict):
        keys["age"] = node["additionalProperties"]
    for key, value in keys.items():
        yield from ({key: inner} for inner in [wrong, *bodies(value, schemas, wrong, followed)])


def merged(first, second):
    """`second` laid over `first`. Of a list, it is laid over the first entry."""
    if isinstance(first, dict) and isinstance(second, dict) and "" not in second:
        return first | {key: merged(first.get(key), value) for key, value in second.items()}
    if isinstance(first, list) and isinstance(second, list) and first and second:
        return [merged(first[0], second[0]), *first[1:]]
    return copy.deepcopy(second)


def depth(body):
    if isinstance(body, dict | list) and body:
        return 1 + depth(next(iter(body.values() if isinstance(body, dict) else body)))
    return 0


def faults_of(model, given):
    with pytest.raises(InputError) as raised:
        validated(model, given, "Refused")
    return [str(fault) for fault in raised.value.faults]


def test_every_key_of_a_design_is_refused_in_plain_words():
    schema = Design.model_json_schema()
    refused = set()
    for wrong in WRONG:
        for change in bodies(schema, schema["$defs"], wrong):
            try:
                validated(Design, merged(data.design(), change), "Refused")
            except InputError as error:
                assert_plain(str(error), schema["$defs"])
                refused.update(fault.column for fault in error.faults)
    assert {"covariates[1].level_aliases.age[1]", "analysis.prespecified[1].level"} < refused
    assert refused >= set(Design.model_fields)


@pytest.mark.long
def test_every_key_and_parameter_of_every_route_is_refused_in_plain_words(plain_site):
    lead = plain_site.user("lead")
    Trial.create(lead, waiting_list={"cohort_size": 50}).enroll(1, 4)
    monitor = plain_site.user("monitor")
    ok(lead.put("/v1/trials/study/members/monitor", json={"roles": ["monitor"]}))
    administrator = plain_site.user("root", admin=True)
    document = plain_site.app.openapi()
    schemas = document["components"]["schemas"]
    refused = set()

    def send(method, path, **options):
        client = administrator if path.startswith("/v1/users") else lead
        if path.endswith("/interim"):
            client = monitor
        address = re.sub(r"{\w+}", "1", path.replace("{name}", "study"))
        response = client.request(method, address, **options)
        assert response.status_code < 500, (path, options)
        if response.status_code == 422:
            refused.add((method, path))
            for fault in response.json()["errors"]:
                assert_plain(f"{fault.get('column')}: {fault['message']}", schemas)
            assert SENT not in response.text, (path, response.text)

    with_bodies = set()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            parameters = operation.get("parameters", ())
            for wrong in (SENT, "-1", "9" * 300):
                query = {one["name"]: wrong for one in parameters if one["in"] == "query"}
                if query:
                    send(method, path, params=query)
            for name in set(re.findall(r"{\w+}", path)):
                send(method, path.replace(name, "not it!"))
            content = operation.get("requestBody", {}).get("content", {})
            if "application/json" not in content:
                continue
            with_bodies.add((method, path))
            send(method, path, json=[SENT], headers={"Idempotency-Key": "k" * 300})
            for wrong in WRONG:
                # One request has the wrong value under every key of one depth.
                by_depth = {}
                for body in bodies(content["application/json"]["schema"], schemas, wrong):
                    by_depth[depth(body)] = merged(by_depth.get(depth(body)), body)
                for body in by_depth.values():
                    send(method, path, json=body)
    assert len(with_bodies) > 25
    assert with_bodies <= refused


def commands(command, path=()):
    for name, inner in getattr(command, "commands", {}).items():
        yield (*path, name), inner
        yield from commands(inner, (*path, name))


def test_every_option_of_every_command_is_refused_in_plain_words():
    top = get_command(app)
    told = set()
    for path, command in commands(top):
        hints = get_type_hints(command.callback) if command.callback else {}
        for option in command.params:
            is_typed = re.search(r"\b(int|float|Literal)\b", str(hints.get(option.name)))
            if not is_typed or option.param_type_name != "option":
                continue
            with pytest.raises(typer.BadParameter) as raised:
                top.main([*path, option.opts[0], "1\u00a0000"], standalone_mode=False)
            assert_plain(raised.value.format_message())
            told.add(raised.value.message)
    assert "Must be a whole number. It has a non-breaking space (U+00A0)" in told
    assert len(told) > 3


def test_a_body_that_cannot_be_parsed_is_refused_in_plain_words(plain_site):
    lead = plain_site.user("lead")
    Trial.create(lead)
    as_json = {"Content-Type": "application/json"}
    for path in ("/v1/trials", "/v1/trials/study/cohorts"):
        pasted = lead.post(path, content='{\n"name":\u00a01}'.encode(), headers=as_json)
        assert "Line 2, column 8 has a non-breaking space" in str(problem(pasted, 422)["errors"])
        assert "UTF-8" in lead.post(path, content=b'{"a": "\xe9"}', headers=as_json).text
    assert "Content-Type" in lead.post("/v1/trials", content="name = 1").text
    misspelled = problem(lead.post("/v1/trials", json=data.design(blindd=True, body=1)), 422)
    assert misspelled["errors"] == [
        {"column": "blindd", "message": "Unknown key. Did you mean blinded?"},
        {"column": "body", "message": "Unknown key"},
    ]
    page = Visitor(plain_site, "lead").get("/trials/study/audit?since=yesterday")
    assert "Must be a date, such as 2026-03-01" in words(page)


def test_a_pasted_character_has_its_line_and_column_in_the_api_and_the_console(plain_site):
    lead = plain_site.user("lead")
    Trial.create(lead)
    design = data.design(arms=[{"name": "10\u00a0mg"}, {"name": "placebo"}])
    design["covariates"][0]["type"] = "continuous\u00a0"
    for path, body in (("", design), ("/study/amendments", {"reason": "Typo", "design": design})):
        text = json.dumps(body, indent=1, ensure_ascii=False)
        lines = text.split("\n")
        (line,) = (n for n, found in enumerate(lines) if "continuous\u00a0" in found)
        place = f"Line {line + 1}, column {len(lines[line]) - 2} has a non-breaking space"
        as_json = {"Content-Type": "application/json"}
        refused = lead.post(f"/v1/trials{path}", content=text.encode(), headers=as_json)
        by_key, by_line = problem(refused, 422)["errors"]
        assert by_key["column"].endswith("covariates[1].type")
        assert by_line["message"].startswith(place)
    console = Visitor(plain_site, "lead")
    for encoding in ("utf-8", "cp1252"):
        page = console.submit("/new", 'name\u00a0= "a"'.encode(encoding), kind="design")
        assert re.search("Line 1, column 5 .{3,13} a non-breaking space", words(page))


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"covariates": ["age"]}, "covariates[1]: Must be keys with their values, in { }"),
        ({"covariates": []}, "covariates: Must not be empty"),
        ({"covariates": [{"name": "age"}]}, "covariates[1].type: This is missing"),
        ({"ceiling": "40"}, "ceiling: Must be a whole number, without quotation marks"),
        ({"ceiling": 40.0}, "ceiling: Must be a whole number, without a decimal point"),
        (
            {"balance": {"rule": "unified "}},
            "balance.rule: Must be one of: unified, intersection. It starts or ends with a space",
        ),
        ({"analysis": {"level": 95}}, "analysis.level: Must be at most 0.9999"),
        (
            {"site_ceilings": {" ": 1}},
            "site_ceilings. : This name cannot be used. Must not be empty",
        ),
        (
            {"balance": {"rule": "uni\u200bfied"}},
            "balance.rule: Must be one of: unified, intersection. "
            "It has a zero width space (U+200B)",
        ),
    ],
)
def test_a_fault_says_what_is_needed(change, told):
    assert faults_of(Design, data.design(**change)) == [told]
    with pytest.raises(ValidationError):
        Design.model_validate(data.design(**change))


def test_the_branches_of_a_union_make_one_fault():
    class Plan(BaseModel):
        sizes: Literal["even"] | Annotated[list[int], Field(min_length=2)] | None

    assert faults_of(Plan, {"sizes": 5}) == ["sizes: Must be one of: even, or a list, in [ ]"]
    assert faults_of(Plan, {"sizes": [1, "x"]}) == ["sizes[2]: Must be a whole number"]
    assert "at least 2 entries" in faults_of(Plan, {"sizes": [1]})[0]


def test_only_errors_about_pythons_own_objects_get_the_fallback():
    assert set(get_args(ErrorType)) - set(validation_messages.BY_TYPE) <= {
        *("value_error", "assertion_error", "needs_python_object", "get_attribute_error"),
        *("default_factory_not_called", "iteration_error", "set_item_not_hashable"),
        *("missing_sentinel_error", "ellipsis_error", "is_instance_of", "is_subclass_of"),
        *("callable_type", "union_tag_invalid", "union_tag_not_found"),
    }
