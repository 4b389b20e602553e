"""Mines the baskets on standard input with mlxtend or pyfim, and prints JSON Lines."""

import json
import math
import sys
from collections.abc import Iterator

Baskets = list[list[str]]


def rules(baskets: Baskets, least: float) -> Iterator[dict[str, object]]:
    """The rules that mlxtend finds, with one item on their right side."""
    import pandas
    from mlxtend.frequent_patterns import association_rules, fpgrowth
    from mlxtend.preprocessing import TransactionEncoder

    encoder = TransactionEncoder().fit(baskets)
    table = pandas.DataFrame(encoder.transform(baskets), columns=encoder.columns_)
    frequent = fpgrowth(table, min_support=least, use_colnames=True)
    for rule in association_rules(frequent, len(baskets), min_threshold=0).itertuples():
        if len(rule.consequents) == 1:
            yield {
                "if": sorted(rule.antecedents),
                "then": sorted(rule.consequents),
                "confidence": rule.confidence,
                "lift": rule.lift,
            }


def itemsets(baskets: Baskets, least: float, kind: str) -> Iterator[dict[str, object]]:
    """The closed or maximal itemsets that pyfim finds."""
    import fim

    # pyfim leaves out an itemset that every basket holds. One empty basket more prevents that.
    count = math.ceil(least * len(baskets))
    for items, support in fim.eclat([*baskets, []], target=kind[0], supp=-count):
        yield {"items": sorted(items), "count": support}


def main() -> None:
    """Takes the task, the separator of items and the least frequency from the command line."""
    task, separator, least = sys.argv[1], sys.argv[2], float(sys.argv[3])
    lines = ({item.strip() for item in line.split(separator)} - {""} for line in sys.stdin)
    baskets = [sorted(items) for items in lines if items]
    for found in rules(baskets, least) if task == "rules" else itemsets(baskets, least, task):
        print(json.dumps(found))


if __name__ == "__main__":
    main()
