"""What programs can be written against: Python names, commands and routes."""

import dataclasses
import inspect
from importlib import import_module

import typer.main
from pydantic import BaseModel

from rerand.cli.main import app

PUBLIC_MODULES = ("rerand.stats", "rerand.verify")


def _parameters(function):
    return [
        {
            "name": p.name,
            "kind": p.kind.name,
            "default": None if p.default is p.empty else repr(p.default),
        }
        for p in inspect.signature(function).parameters.values()
    ]


def python_names():
    """Each public function or method with its parameters, and each class's attributes."""
    found = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(thing) if inspect.isfunction(thing) else None
            if not inspect.isclass(thing):
                continue
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            names = [field.name for field in fields if field.repr] + [
                *getattr(thing, "_fields", ())
            ]
            if issubclass(thing, BaseModel):
                names += [*thing.model_fields, "as_json"]
            else:
                names += [
                    n for n, member in vars(thing).items() if inspect.getdoc(member) and n[0] != "_"
                ]
            for member in names:
                method = vars(thing).get(member)
                found[f"{path}.{member}"] = (
                    _parameters(method) if inspect.isfunction(method) else None
                )
    return found


def commands(command=None, path="rerand"):
    """Each command's arguments in order, its options, and which of them are required."""
    command = command or typer.main.get_command(app)
    found = {
        path: {
            "arguments": [p.name for p in command.params if p.param_type_name == "argument"],
            "options": sorted(
                o for p in command.params if p.param_type_name == "option" for o in p.opts
            ),
            "required": [p.name for p in command.params if p.required],
        }
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def routes(schema):
    """Of an OpenAPI schema: all that it offers, and all that it demands, each as a set of paths."""
    offered, demanded = set(), set()

    def walk(node, path, sent, seen=()):
        if (name := node.get("$ref", "").rpartition("/")[2]) and name not in seen:
            walk(schema["components"]["schemas"][name], path, sent, (*seen, name))
        for option in node.get("anyOf", ()):
            walk(option, path, sent, seen)
        if isinstance(node.get("items"), dict):
            walk(node["items"], f"{path}[]", sent, seen)
        for key, inner in node.get("properties", {}).items():
            offered.add(f"{path}.{key}")
            walk(inner, f"{path}.{key}", sent, seen)
        offered.update(f"{path} = {value}" for value in node.get("enum", ()))
        offered.update([f"{path}: {node['type']}"] if "type" in node else [])
        demanded.update((path, key) for key in node.get("required", ()) if sent)

    for path, methods in schema["paths"].items():
        for method, operation in methods.items():
            offered.add(route := f"{method} {path}")
            for parameter in operation.get("parameters", ()):
                offered.add(f"{route}.{parameter['name']}")
                walk(parameter["schema"], f"{route}.{parameter['name']}", True)
                demanded.update([(route, parameter["name"])] if parameter.get("required") else [])
            bodies = {"request": operation.get("requestBody", {})}
            bodies |= {
                status: body for status, body in operation["responses"].items() if status[0] == "2"
            }
            for side, body in bodies.items():
                for kind, content in body.get("content", {}).items():
                    offered.add(f"{route} {side} {kind}")
                    walk(content.get("schema", {}), f"{route} {side} {kind}", side == "request")
    return offered, demanded
