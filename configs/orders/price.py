#!/usr/bin/env python3
# A worker for the action `price` of orders.net. It stays up, and answers one line for each job.
import json
import sys

PRICES: dict[str, int] = {"tea": 5, "mug": 12, "kettle": 69}
for line in sys.stdin:
    job = json.loads(line)
    try:
        answer = {"data": {"total": PRICES[job["data"]["item"]] * int(job["data"]["quantity"])}}
    except (KeyError, TypeError, ValueError) as error:
        answer = {"error": repr(error)}
    print(json.dumps({"id": job["id"], **answer}))
