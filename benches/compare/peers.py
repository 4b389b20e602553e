"""Finds the top itemsets of a file with one peer, using the fastest approach found for that peer.

Prints one JSON object with the itemsets. It also has the seconds spent loading and mining, if the
peer allows those to be timed separately.
"""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Itemsets = list[list[str]]


@dataclass
class Question:
    """The top `k` itemsets of `smallest` to `largest` items in the file at `path`."""

    path: str
    k: int
    smallest: int
    largest: int
    rows: int
    # The true count of the k-th itemset, for the peers that can only mine by a threshold.
    support: int
    loaded_at: float | None = None

    def mark_loaded(self) -> None:
        """Records the time at which loading ended."""
        self.loaded_at = time.perf_counter()


def duckdb_lines(path: str, item_type: str) -> str:
    """A subquery with a list of items, `basket`, for each line."""
    return f"""(SELECT string_split(line, ' ')::{item_type}[] AS basket FROM read_csv('{path}',
        columns={{'line': 'VARCHAR'}}, delim='|', header=false, auto_detect=false, quote=''))"""


def duckdb_items(question: Question) -> Itemsets:
    """Counts single items."""
    import duckdb

    items = duckdb.execute(f"""
        SELECT item FROM (SELECT unnest(basket) AS item FROM {duckdb_lines(question.path, "TEXT")})
        GROUP BY item ORDER BY count(*) DESC LIMIT {question.k}""")
    return [[item] for (item,) in items.fetchall()]


def duckdb_leaders(question: Question) -> None:
    """Loads the table `baskets`, and puts the k most frequent items in the table `leaders`."""
    import duckdb

    duckdb.execute(f"CREATE TABLE baskets AS FROM {duckdb_lines(question.path, 'INT')}")
    question.mark_loaded()
    duckdb.execute(f"""CREATE TABLE leaders AS
        SELECT item, 1::HUGEINT << (row_number() OVER () - 1)::HUGEINT AS flag FROM (
            SELECT item FROM (SELECT unnest(basket) AS item FROM baskets)
            GROUP BY item ORDER BY count(*) DESC LIMIT {question.k})""")


def duckdb_masks(question: Question) -> Itemsets:
    """Encodes each basket's top items as a bit mask, and counts pairs over the distinct masks."""
    import duckdb

    duckdb_leaders(question)
    pairs = duckdb.execute(f"""
        WITH masks AS (SELECT mask, count(*) AS n FROM (
                SELECT bit_or(flag) AS mask
                FROM (SELECT rowid AS id, unnest(basket) AS item FROM baskets)
                JOIN leaders USING (item) GROUP BY id) GROUP BY mask),
             firsts AS (SELECT mask, n, item AS one FROM masks JOIN leaders ON mask & flag <> 0)
        SELECT one, item FROM firsts JOIN leaders ON one < item AND mask & flag <> 0
        GROUP BY ALL ORDER BY sum(n) DESC LIMIT {question.k}""")
    return [[str(item) for item in pair] for pair in pairs.fetchall()]


def duckdb_self_join(question: Question) -> Itemsets:
    """The usual query: joins the occurrences of the leading items with themselves."""
    import duckdb

    duckdb_leaders(question)
    pairs = duckdb.execute(f"""
        WITH kept AS MATERIALIZED (SELECT id, item
            FROM (SELECT rowid AS id, unnest(basket) AS item FROM baskets) JOIN leaders USING (item))
        SELECT a.item, b.item FROM kept a JOIN kept b USING (id) WHERE a.item < b.item
        GROUP BY ALL ORDER BY count(*) DESC LIMIT {question.k}""")
    return [[str(item) for item in pair] for pair in pairs.fetchall()]


def duckdb_events(question: Question) -> Itemsets:
    """Self-joins each session's distinct pages, after encoding sessions and pages as integers."""
    import duckdb

    source = f"read_ndjson('{question.path}', columns={{'session': 'VARCHAR', 'page': 'VARCHAR'}})"
    if question.path.endswith(".parquet"):
        source = f"read_parquet('{question.path}')"
    duckdb.execute(f"CREATE TABLE events AS SELECT hash(session) AS session, page FROM {source}")
    question.mark_loaded()
    duckdb.execute("CREATE TYPE page AS ENUM (SELECT DISTINCT page FROM events)")
    pairs = duckdb.execute(f"""
        WITH seen AS (SELECT DISTINCT session, page::page AS page FROM events)
        SELECT a.page, b.page FROM seen a JOIN seen b USING (session) WHERE a.page < b.page
        GROUP BY ALL ORDER BY count(*) DESC LIMIT {question.k}""")
    return [list(pair) for pair in pairs.fetchall()]


def duckdb_analytics(question: Question) -> Itemsets:
    """Reads three columns, hashes the visitors, and pairs the top pages as small integers."""
    import duckdb

    columns = "{'type': 'VARCHAR', 'anonymousId': 'VARCHAR', 'properties': 'STRUCT(url VARCHAR)'}"
    source = f"read_ndjson('{question.path}', columns={columns})"
    if question.path.endswith(".parquet"):
        source = f"read_parquet('{question.path}')"
    # Every URL has the same host, of 20 characters with its scheme.
    duckdb.execute(f"""CREATE TABLE views AS
        SELECT hash(anonymousId) AS visitor, split_part(properties.url, '?', 1)[21:] AS page
        FROM {source} WHERE type = 'page'""")
    question.mark_loaded()
    duckdb.execute(f"""CREATE TABLE leaders AS
        SELECT page, (row_number() OVER ())::UTINYINT AS code
        FROM (SELECT page FROM views GROUP BY page ORDER BY count(*) DESC LIMIT {question.k})""")
    pages = dict(duckdb.execute("SELECT code, page FROM leaders").fetchall())
    pairs = duckdb.execute(f"""
        WITH seen AS MATERIALIZED (SELECT DISTINCT visitor, code FROM views JOIN leaders USING (page))
        SELECT a.code, b.code FROM seen a JOIN seen b USING (visitor) WHERE a.code < b.code
        GROUP BY ALL ORDER BY count(*) DESC LIMIT {question.k}""")
    return [[pages[code] for code in pair] for pair in pairs.fetchall()]


def clickhouse(query: str) -> list[list[Any]]:
    """Runs a query, and returns its rows."""
    import chdb

    rows: list[list[Any]] = json.loads(chdb.query(query, "JSONCompact").bytes())["data"]
    return rows


def clickhouse_baskets(question: Question) -> Itemsets:
    """Finds the k most frequent items, then counts their pairs as small integers."""
    lines = f"file('{question.path}', LineAsString)"
    items = f"""SELECT arrayJoin(splitByChar(' ', line)) AS item FROM {lines}
        GROUP BY item ORDER BY count() DESC LIMIT {question.k}"""
    leaders = [row[0] for row in clickhouse(items)]
    codes = list(range(1, len(leaders) + 1))
    pairs = clickhouse(f"""
        SELECT toUInt16(one * 256 + other) AS pair FROM (
            SELECT arrayFilter(c -> c > 0, arrayMap(i -> transform(i, {leaders}, {codes}, 0),
                                                    splitByChar(' ', line))) AS b FROM {lines})
        ARRAY JOIN b AS one ARRAY JOIN b AS other WHERE one < other
        GROUP BY pair ORDER BY count() DESC LIMIT {question.k}""")
    return [[leaders[code - 1] for code in divmod(int(row[0]), 256)] for row in pairs]


def clickhouse_topk(question: Question) -> Itemsets:
    """ClickHouse's approximate sketch, for single items."""
    query = f"""SELECT topKArray({question.k}, 10)(splitByChar(' ', line))
        FROM file('{question.path}', LineAsString)"""
    return [[item] for item in clickhouse(query)[0][0]]


def datasketches_items(question: Question) -> Itemsets:
    """The frequent-items sketch, fed from Python, for single items."""
    import datasketches

    sketch = datasketches.frequent_strings_sketch(13)
    with open(question.path, encoding="ascii") as lines:
        for line in lines:
            for item in line.split():
                sketch.update(item)
    found = sketch.get_frequent_items(datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES)
    return [[row[0]] for row in found[: question.k]]


def pyfim(question: Question) -> Itemsets:
    """Borgelt's Eclat, given the true support of the k-th itemset."""
    import gc

    import fim

    # The garbage collector would otherwise scan the growing list repeatedly.
    gc.disable()
    with open(question.path, encoding="ascii") as lines:
        baskets = [line.split() for line in lines]
    question.mark_loaded()
    found = fim.eclat(
        baskets, supp=-question.support, zmin=question.smallest, zmax=question.largest
    )
    return [list(items) for items, _ in sorted(found, key=lambda row: -row[1])[: question.k]]


def spark(question: Question) -> Itemsets:
    """Spark's FP-growth on all cores, given the true support of the k-th itemset."""
    from pyspark.ml.fpm import FPGrowth
    from pyspark.sql import SparkSession, functions

    session = (
        SparkSession.builder.master("local[*]")
        .config("spark.driver.memory", "8g")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .getOrCreate()
    )
    items = functions.array_distinct(functions.split(functions.trim("value"), " ")).alias("items")
    baskets = session.read.text(question.path).select(items).cache()
    baskets.count()
    question.mark_loaded()
    found = FPGrowth(minSupport=(question.support - 0.5) / question.rows).fit(baskets).freqItemsets
    sized = found.where(functions.size("items").between(question.smallest, question.largest))
    return [row["items"] for row in sized.orderBy(functions.desc("freq")).take(question.k)]


PEERS: dict[str, Callable[[Question], Itemsets]] = {
    "duckdb-items": duckdb_items,
    "duckdb-masks": duckdb_masks,
    "duckdb-self-join": duckdb_self_join,
    "duckdb-events": duckdb_events,
    "duckdb-analytics": duckdb_analytics,
    "clickhouse": clickhouse_baskets,
    "clickhouse-topk": clickhouse_topk,
    "datasketches": datasketches_items,
    "pyfim": pyfim,
    "spark": spark,
}


def main() -> None:
    """Runs the peer named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=PEERS)
    parser.add_argument("path")
    for name in ("k", "smallest", "largest", "rows", "support"):
        parser.add_argument(name, type=int)
    arguments = vars(parser.parse_args())
    peer, question = PEERS[arguments.pop("peer")], Question(**arguments)
    started = time.perf_counter()
    answer: dict[str, object] = {"itemsets": [{"items": sorted(items)} for items in peer(question)]}
    if question.loaded_at is not None:
        answer["loading"] = question.loaded_at - started
        answer["mining"] = time.perf_counter() - question.loaded_at
    print(json.dumps(answer))


if __name__ == "__main__":
    main()
