"""Prints pysparkplug.txt. Install pysparkplug 0.6.1 apart from edged, as it needs paho 1."""

from pysparkplug import DataType, DBirth, DData, Metric, NBirth, NDeath

TIME = 1773062400000
VALUES = {
    **dict.fromkeys(["Int8", "Int16", "Int32", "Int64"], -5),
    "UInt8": 251,
    "UInt16": 65531,
    "UInt32": 4294967291,
    "UInt64": 2**40,
    "Float": 1.5,
    "Double": -2.25,
    "Boolean": True,
}
ARRAYS = {"Int16_Array": (-5, 6), "Double_Array": (0.5,), "Boolean_Array": (True, False, False)}


def metrics(values, *, named):
    return tuple(
        Metric(TIME, name if named else None, DataType[name.upper()], value=value, alias=alias)
        for alias, (name, value) in enumerate((VALUES | ARRAYS).items())
        if name in values
    )


session = Metric(TIME, "bdSeq", DataType.UINT64, value=3)
for topic, payload in [
    ("NBIRTH/n", NBirth(TIME, 0, (session,))),
    ("DBIRTH/n/d", DBirth(TIME, 1, metrics(VALUES | ARRAYS, named=True))),
    ("DDATA/n/d", DData(TIME, 2, metrics(VALUES, named=False))),
    ("DDATA/n/d", DData(TIME, 3, metrics(ARRAYS, named=False))),
    ("NDEATH/n", NDeath(TIME, session)),
]:
    print(f"spBv1.0/g/{topic}", payload.encode().hex())
