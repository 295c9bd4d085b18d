"""Check an unblinded bundle, from record.md alone. Run: python docs/check_bundle.py BUNDLE.zip

It leaves out the order of the steps, the reference set, the analyses and the rows of the CSV files.
"""

import hashlib
import hmac
import json
import struct
import sys
from zipfile import ZipFile

import numpy as np
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from replay import check, digits, replay, settings_of
from rfc8785 import dumps as canonical


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def H(seed, purpose, message):
    return hmac.digest(seed, f"rerand/{purpose}/1\n".encode() + message, "sha256")


def code(seed, i):
    L, R = divmod(i, 20**4)
    for j in range(8):
        x = int.from_bytes(H(seed, "code", bytes([j]) + R.to_bytes(4))[:8])
        L, R = R, (L + x) % 20**4
    letters = "BCDFGHJKLMNPQRSTVWXZ"
    return "-".join("".join(letters[x // 20**e % 20] for e in (3, 2, 1, 0)) for x in (L, R))


def without(mapping, *keys):
    return {key: value for key, value in mapping.items() if key not in keys}


def check_chain(events):
    previous = "0" * 64
    for number, event in enumerate(events, 1):
        found = {"log": events[0]["log"], "number": number, "previous": previous}
        found["hash"] = previous = sha256(canonical(without(event, "hash", "payloads")))
        found["commitments"] = {
            name: sha256(bytes.fromhex(payload["salt"]) + canonical(payload["body"]))
            for name, payload in event["payloads"].items()
        }
        check(f"event {number}", found, {key: event[key] for key in found})


def check_checkpoint(events, checkpoint):
    last, signed = events[-1], without(checkpoint, "signature")
    found = {"log": last["log"], "length": len(events), "head": last["hash"], "time": last["time"]}
    check("checkpoint", found, signed)
    key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(events[0]["data"]["public_key"]))
    message = b"rerand/checkpoint/1\n" + canonical(signed)
    try:
        key.verify(bytes.fromhex(checkpoint["signature"]), message)
    except InvalidSignature:
        sys.exit("checkpoint: the signature is not valid")


def check_manifest(events, members):
    found = {"format": 1, "trial": events[0]["log"], "events": len(events)}
    digests = {name: sha256(data) for name, data in without(members, "manifest.json").items()}
    found |= {"head": events[-1]["hash"], "members": digests}
    check("manifest", found, json.loads(members["manifest.json"]))


def with_concealed(first, design):
    """The design with the keys that the first event commits to, which it must not have itself."""
    if "concealed" not in first["payloads"]:
        return design
    shown = [key for key in ("block_sizes", "max_imbalance", "q") if key in design["balance"]]
    check("concealed keys in a logged design", [], shown)
    concealed = first["payloads"]["concealed"]["body"]["balance"]
    return design | {"balance": design["balance"] | concealed}


def read_draws(data, n, slot_count):
    """Each draw's M, and the digits of its n subjects' slots with the padding after them."""
    planes = (slot_count - 1).bit_length()
    layout = struct.Struct(f"<d{planes * ((n + 7) // 8)}s")
    if len(data) % layout.size:
        sys.exit(f"A file of draws has {len(data)} bytes, but each draw takes {layout.size}")
    draws = []
    for M, packed in layout.iter_unpack(data):
        bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
        values = 2 ** np.arange(planes) @ bits.reshape(planes, -1)
        draws.append([M, "".join(map(str, values))])
    return draws


def check_cohorts(events, members, seed):
    def having(*actions):
        return [event for event in events if event["action"] in actions]

    versions = [event["data"] for event in having("trial.created", "design.amended")]
    designs = {
        data["design_version"]: with_concealed(events[0], data["design"]) for data in versions
    }
    submitted, allocated = having("cohort.submitted"), having("cohort.allocated")
    check("cohorts allocated", len(submitted), len(allocated))
    bodies = [event["payloads"]["subjects"]["body"] for event in submitted]
    cohorts = [
        (designs[event["data"]["design_version"]], [s["covariates"] for s in body["subjects"]])
        for event, body in zip(submitted, bodies, strict=True)
    ]
    enrolled = 0
    for k, (result, draws) in enumerate(replay(seed, 0, cohorts), 1):
        (design, subjects), body, event = cohorts[k - 1], bodies[k - 1], allocated[k - 1]
        n, version = len(subjects), submitted[k - 1]["data"]["design_version"]
        header = {"cohort": k, "size": n, "design_version": version}
        check(f"cohort {k}", header, without(submitted[k - 1]["data"], "receipt"))

        allocation, data = event["payloads"]["allocation"]["body"], members[f"draws/{k}.bin"]
        check(
            f"cohort {k}", result, allocation["balance"] | {"assignment": allocation["assignment"]}
        )
        slot_count = len(settings_of(design)["slot_arms"])
        padding = "0" * (-n % 8)
        found = [[M, digits(slots, slot_count) + padding] for M, slots in draws]
        check(f"cohort {k} draw", found, read_draws(data, n, slot_count))
        check(f"cohort {k} draws_sha256", sha256(data), allocation["draws_sha256"])

        messages = {"subjects": [header, body["subjects"]], "arms": [k, result["assignment"]]}
        prints = {name: H(seed, name, canonical(m)).hex() for name, m in messages.items()}
        check(f"cohort {k}", without(header, "size") | {"fingerprints": prints}, event["data"])
        codes = [code(seed, enrolled + i) for i in range(n)] if design.get("blinded") else []
        check(f"cohort {k} code", codes, body.get("codes") or [])
        enrolled += n
    return len(cohorts)


def main(path):
    with ZipFile(path) as bundle:
        members = {name: bundle.read(name) for name in bundle.namelist()}
    events = [json.loads(line) for line in members["events.jsonl"].splitlines()]
    first = events[0]["data"]
    check("format and algorithm", [1, 1], [first["format"], first["algorithm"]])
    seeds = [event["data"]["seed"] for event in events if event["action"] == "trial.unblinded"]
    if not seeds:
        sys.exit("The trial is not unblinded, so its bundle has no seed.")
    seed = bytes.fromhex(seeds[0])
    check_chain(events)
    check("seed_commitment", sha256(seed), first["seed_commitment"])
    check_checkpoint(events, json.loads(members["checkpoint.json"]))
    check_manifest(events, members)
    cohorts = check_cohorts(events, members, seed)
    print(f"{len(events)} events and {cohorts} cohorts match. The head is {events[-1]['hash']}.")


if __name__ == "__main__":
    main(sys.argv[1])
