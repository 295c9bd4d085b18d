"""Reading bundles and tampering with them, by format 1's specification and not its codec."""

import hashlib
import io
import json
import zipfile

import rfc8785


def members(path):
    """The content of each member of a ZIP file, by name."""
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def released(release):
    """The members of each bundle that this release's folder holds, by the bundle's name."""
    archives = members(release / "bundles.zip")
    return {
        name.removesuffix(".zip"): members(io.BytesIO(content))
        for name, content in archives.items()
    }


def save(contents, folder):
    path = folder / "tampered.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return path


def events(contents):
    return [json.loads(line) for line in contents["events.jsonl"].splitlines()]


def find(log, action, index=0):
    return [event for event in log if event["action"] == action][index]


def body(log, action, index=0):
    """The body of the only payload of that event."""
    (payload,) = find(log, action, index)["payloads"].values()
    return payload["body"]


def with_manifest(contents, **changes):
    """The same members, with the manifest's digests made to fit them again."""
    digests = {
        name: hashlib.sha256(content).hexdigest()
        for name, content in contents.items()
        if name != "manifest.json"
    }
    manifest = json.loads(contents["manifest.json"]) | {"members": digests} | changes
    return contents | {"manifest.json": rfc8785.dumps(manifest)}


def forged(contents, log):
    """With every commitment and hash made to fit again, as someone with the database could."""
    previous = "0" * 64
    lines = []
    for number, original in enumerate(log, 1):
        event = original | {"number": number, "previous": previous}
        payloads = event.pop("payloads")
        del event["hash"]
        for name, payload in payloads.items():
            committed = bytes.fromhex(payload["salt"]) + rfc8785.dumps(payload["body"])
            event["commitments"][name] = hashlib.sha256(committed).hexdigest()
        event["hash"] = hashlib.sha256(rfc8785.dumps(event)).hexdigest()
        previous = event["hash"]
        lines.append(rfc8785.dumps(event)[:-1] + b',"payloads":' + rfc8785.dumps(payloads) + b"}\n")
    contents = contents | {"events.jsonl": b"".join(lines)}
    return with_manifest(contents, events=len(log), head=previous)
