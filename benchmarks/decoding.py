"""CPU time to decode one reading, for each payload format. Run `python -m benchmarks.decoding`."""

import json
import random
import time

import msgpack
import numpy as np

from benchmarks.tables import print_table
from edged.ingest.decoder import Decoder
from edged.ingest.limits import Limits
from edged.ingest.source import Source
from tests.support import sparkplug

_READINGS_A_ROUND = 10_000
_ROUNDS = 50
_MS = sparkplug.TIME_MS

_random = random.Random(1)
_VALUES = {f"sensor_{place}": round(_random.gauss(0, 1), 4) for place in range(100)}
_PAIRS = list(_VALUES.items())


def _json(*documents):
    return [("plant", json.dumps(document).encode()) for document in documents]


def _sparkplug():
    births, data = [], []
    for alias, (name, value) in enumerate(_PAIRS):
        births += [sparkplug.metric(name=name, alias=alias, datatype=sparkplug.DOUBLE, double=0.0)]
        data += [sparkplug.metric(alias=alias, double=value)]
    birth = ("spBv1.0/g/NBIRTH/n", sparkplug.payload(*births))
    return [birth, *[("spBv1.0/g/NDATA/n", sparkplug.payload(*data))] * 99]


def _cases():
    fields = ",".join(f"{name}={value}" for name, value in _PAIRS)
    tags = [{"id": name, "v": value, "q": True, "t": _MS} for name, value in _PAIRS]
    return {
        "bare number": [(f"plant/{name}", b"%r" % value) for name, value in _PAIRS],
        "JSON, one value and a time": _json({"value": 1.5, "time": "2026-03-09T13:20:05.114Z"}),
        "JSON, 100 values": _json(_VALUES),
        "JSON, 10 objects of 10": _json({f"g{n}": dict(_PAIRS[n::10]) for n in range(10)}),
        "JSON, a random 70 of 100": _json(
            *(
                {name: _VALUES[name] for name in _random.sample(list(_VALUES), 70)}
                for _ in range(700)
            )
        ),
        "MessagePack, 100 values": [("plant", msgpack.packb(_VALUES))],
        "Kepware, 100 tags": _json({"timestamp": _MS, "values": tags}),
        "line protocol, 100 fields": [("plant", f"m,host=a {fields} {_MS}".encode())],
        "SenML, 100 records": _json([{"n": name, "v": value} for name, value in _PAIRS]),
        "Sparkplug B, 100 metrics": _sparkplug(),
    }


def _refuse(reason, detail):
    raise RuntimeError(f"a reading was dropped as {reason}: {detail}")


def _rounds(messages):
    """Yield the microseconds a reading of one round after another."""
    decode = Decoder([Source(topic="#")], Limits(), _refuse, streams=1000).decode
    count = sum(len(one.names) for message in messages for one in decode(*message, 0.0))
    repeats = max(1, _READINGS_A_ROUND // count)
    for _ in range(_ROUNDS):
        start = time.process_time()
        for topic, payload in messages * repeats:
            decode(topic, payload, 0.0)
        yield (time.process_time() - start) / (count * repeats) * 1e6


if __name__ == "__main__":
    cases = _cases()
    # The formats take turns, so that a slow spell of the machine falls on all of them.
    best = np.min(list(zip(*map(_rounds, cases.values()), strict=True)), axis=0)
    print_table([("payload", "µs a reading"), *zip(cases, map("{:.2f}".format, best), strict=True)])
