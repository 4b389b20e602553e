"""Writes Parquet files with nulls in every type, or counts the values that pyarrow reads.

`write FOLDER` writes the same rows with pyarrow, DuckDB and polars. `count FOLDER` prints a line of
JSON for each field of each file, with the number of rows that hold each value. Values are spelled
as docs/files.md says.
"""

import base64
import json
import math
import sys
import unicodedata
import uuid
from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

# A field with a longer value or with more values is past the limit on an item, or on -k.
MAX_ITEM_BYTES = 4096
MAX_VALUES = 10_000
# pyarrow lets the times of the first file overflow. The footer of the second has a field of its
# writer's own, under a number that Parquet has since assigned, and the parquet crate refuses it.
LEFT_OUT = ["int96_from_spark.parquet", "dict-page-offset-zero.parquet"]
NANOS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def typed_table() -> Any:
    """Nine rows, in which each column has two values among nulls."""
    moments = [datetime.fromisoformat(it) for it in ["2024-05-01T12:00:00.25", "1969-12-31T23:59"]]
    ids = [uuid.UUID(int=255).bytes, uuid.UUID(int=2**127 + 1).bytes]
    prices = [Decimal("-0.05"), Decimal("12.30")]
    line = pa.struct([("id", pa.binary(16)), ("price", pa.decimal128(30, 2))])
    lines = [{"id": ids[0], "price": None}, {"id": None, "price": prices[0]}]
    kinds: dict[str, tuple[list[Any], Any]] = {
        "flag": ([True, False], pa.bool_()),
        "i8": ([-128, 7], pa.int8()),
        "u32": ([2**32 - 1, 7], pa.uint32()),
        "u64": ([2**64 - 1, 7], pa.uint64()),
        "f16": (list(np.array([0.1, -2], np.float16)), pa.float16()),
        "f32": ([0.1, math.nan], pa.float32()),
        "f64": ([1e21, -0.0], pa.float64()),
        "id": (ids, pa.uuid()),
        "decimal256": (prices, pa.decimal256(60, 20)),
        "day": ([date(1969, 12, 31), date(2024, 5, 1)], pa.date32()),
        "text": (['jam, "red"', "é"], pa.string()),
        "bytes": ([b"\x00\xff", b"tea"], pa.binary()),
        "category": (["tea", "jam"], pa.dictionary(pa.int32(), pa.string())),
        "document": (['{"a":1}', "7"], pa.json_()),
        "prices": ([[*prices, None], []], pa.list_(pa.decimal128(30, 2))),
        "line": (lines, line),
        "lines": ([[*lines, None], lines[:1]], pa.list_(line)),
        "cart": ([{"tea": prices[0], "jam": None}, {}], pa.map_(pa.string(), pa.decimal128(30, 2))),
    }
    for digits in [4, 9, 18, 38]:
        kinds[f"decimal{digits}"] = (prices, pa.decimal128(digits, 2))
    for unit in ["ms", "us", "ns"]:
        clock = pa.time32(unit) if unit == "ms" else pa.time64(unit)
        kinds[f"clock_{unit}"] = ([time(8, 26, 1, 500_000), time()], clock)
        kinds[f"local_{unit}"] = (moments, pa.timestamp(unit))
        kinds[f"zoned_{unit}"] = (moments, pa.timestamp(unit, "Asia/Tokyo"))
    rows = {name: pa.array([None, *two] * 3, kind) for name, (two, kind) in kinds.items()}
    return pa.table(rows)


def write(folder: Path) -> None:
    table = typed_table()
    variants: dict[str, dict[str, Any]] = {
        "dictionary": {"row_group_size": 4},
        "plain": {"use_dictionary": False},
        "v2": {"use_dictionary": False, "data_page_version": "2.0"},
        "int96": {"use_deprecated_int96_timestamps": True, "store_decimal_as_integer": True},
    }
    for name, options in variants.items():
        pq.write_table(table, folder / f"pyarrow-{name}.parquet", **options)
    table = table.drop_columns("decimal256")
    pq.write_table(table, source := folder / "source")
    pl.read_parquet(source).write_parquet(folder / "polars.parquet")
    # pyarrow cannot read the largest u32 as DuckDB encodes it for version 2.
    for version, columns in [("V1", "*"), ("V2", "* EXCLUDE u32")]:
        choice = "category::ENUM('tea', 'jam') AS choice"
        query = f"SELECT {columns}, {choice} FROM read_parquet('{source}')"
        target = folder / f"duckdb-{version}.parquet"
        duckdb.sql(f"COPY ({query}) TO '{target}' (PARQUET_VERSION {version})")


def leaves(path: str, array: Any, rows: list[int]) -> Iterator[tuple[str, Any, list[int]]]:
    """Each path to single values, with those values and the row of each."""
    if pa.types.is_map(array.type):
        entry = pa.struct([("key", array.type.key_type), ("value", array.type.item_type)])
        array = array.cast(pa.list_(entry))
    if pa.types.is_list(array.type) or pa.types.is_large_list(array.type):
        lengths = array.value_lengths().to_pylist()
        inner = [row for row, length in zip(rows, lengths) for _ in range(length or 0)]
        yield from leaves(f"{path}[]", array.flatten(), inner)
    elif pa.types.is_struct(array.type):
        for field, child in zip(array.type, array.flatten()):
            yield from leaves(f"{path}.{field.name}", child, rows)
    else:
        yield path, array, rows


def clock_text(nanos: int) -> str:
    seconds, fraction = divmod(nanos, 10**9)
    whole = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return whole + f".{fraction:09}".rstrip("0").rstrip(".")


def spell(scalar: Any, is_int96: bool) -> str:
    kind = scalar.type
    if pa.types.is_timestamp(kind):
        days, nanos = divmod(scalar.value * NANOS[kind.unit], 86_400 * 10**9)
        if np.datetime64(days, "D") > np.datetime64("9999-12-31"):
            return f"{scalar.value * NANOS[kind.unit]} ns"
        return f"{np.datetime64(days, 'D')}T{clock_text(nanos)}{'Z' * bool(kind.tz or is_int96)}"
    if pa.types.is_time(kind):
        return clock_text(scalar.value * NANOS[kind.unit])
    match scalar.as_py():
        case bool(flag):
            return str(flag).lower()
        case float(number):
            exact = np.float64(number + 0) if kind.bit_width == 64 else np.float32(number + 0)
            return "" if math.isnan(number) else np.format_float_positional(exact, trim="-")
        case Decimal() as price:
            return f"{price:f}"
        case bytes(raw):
            text = raw.decode(errors="replace")
            controls = {it for it in text if unicodedata.category(it) == "Cc"} - set("\t\n\f\r")
            return base64.b64encode(raw).decode() if controls or text.encode() != raw else text
        case other:
            return str(other)


def count(file: Path) -> Iterator[dict[str, object]]:
    parquet = pq.ParquetFile(file, arrow_extensions_enabled=True)
    table, columns = parquet.read(), iter(parquet.schema)
    for name, column in zip(table.column_names, table.columns):
        for path, array, rows in leaves(name, column.combine_chunks(), list(range(len(column)))):
            is_int96 = next(columns).physical_type == "INT96"
            texts = [spell(it, is_int96) if it.is_valid else "" for it in array]
            items = [unicodedata.normalize("NFC", text).strip() for text in texts]
            counts = Counter(item for _, item in set(zip(rows, items)) if item)
            longest = max((len(item.encode()) for item in counts), default=0)
            if longest <= MAX_ITEM_BYTES and len(counts) <= MAX_VALUES:
                yield {"file": file.name, "path": path, "counts": counts}


if __name__ == "__main__":
    if sys.argv[1] == "write":
        write(Path(sys.argv[2]))
    else:
        for found in sorted(Path(sys.argv[2]).glob("*.parquet")):
            for field in [] if found.name in LEFT_OUT else count(found):
                print(json.dumps(field))
