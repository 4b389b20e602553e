"""Writes to a topic in Kafka transactions, as the lines of standard input say.

Usage: write_transactions.py BROKERS TOPIC

| line | effect |
|---|---|
| `send COUNT PARTITIONS TEXT` | writes COUNT messages round the first PARTITIONS, 200 a second |
| `bytes HEX` | writes one message to partition 0 |
| `commit`, `abort` | ends the transaction, and begins the next |

Each `#` in TEXT becomes the number of the message. A line is printed back once it has taken effect.
"""

import itertools
import sys
import time

from confluent_kafka import Producer


def main() -> None:
    brokers, topic = sys.argv[1:]
    producer = Producer({"bootstrap.servers": brokers, "transactional.id": f"writer-{topic}"})
    producer.init_transactions()
    producer.begin_transaction()
    numbers = itertools.count()
    for line in sys.stdin:
        match line.strip().split(maxsplit=3):
            case ["send", count, partitions, text]:
                for number in itertools.islice(numbers, int(count)):
                    payload = text.replace("#", str(number)).encode()
                    producer.produce(topic, payload, partition=number % int(partitions))
                    time.sleep(0.005)
            case ["bytes", digits]:
                producer.produce(topic, bytes.fromhex(digits), partition=0)
            case ["commit"]:
                producer.commit_transaction()
                producer.begin_transaction()
            case ["abort"]:
                producer.abort_transaction()
                producer.begin_transaction()
            case _:
                sys.exit(f"unknown line: {line}")
        producer.flush()
        print(line, end="", flush=True)


if __name__ == "__main__":
    main()
