"""Tampering with bundles."""

import hashlib
import json
import zipfile

import rfc8785


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def save(contents, folder):
    with zipfile.ZipFile(path := folder / "tampered.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return path


def events(contents):
    return [json.loads(line) for line in contents["events.jsonl"].splitlines()]


def find(log, action, index=0):
    return [event for event in log if event["action"] == action][index]


def body(log, action, index=0):
    (payload,) = find(log, action, index)["payloads"].values()
    return payload["body"]


def with_manifest(contents, **changes):
    digests = {
        n: hashlib.sha256(c).hexdigest() for n, c in contents.items() if n != "manifest.json"
    }
    manifest = json.loads(contents["manifest.json"]) | {"members": digests} | changes
    return contents | {"manifest.json": rfc8785.dumps(manifest)}


def forged(contents, log):
    """With every commitment and hash made to fit again, as someone with the database could."""
    previous, lines = "0" * 64, []
    for number, original in enumerate(log, 1):
        event = original | {"number": number, "previous": previous}
        payloads = event.pop("payloads")
        del event["hash"]
        for name, payload in payloads.items():
            committed = bytes.fromhex(payload["salt"]) + rfc8785.dumps(payload["body"])
            event["commitments"][name] = hashlib.sha256(committed).hexdigest()
        previous = event["hash"] = hashlib.sha256(rfc8785.dumps(event)).hexdigest()
        lines.append(rfc8785.dumps(event)[:-1] + b',"payloads":' + rfc8785.dumps(payloads) + b"}\n")
    contents = contents | {"events.jsonl": b"".join(lines)}
    return with_manifest(contents, events=len(log), head=previous)
