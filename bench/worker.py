"""A worker whose every step only notes that it ran."""

import json
import sys

for line in sys.stdin:
    job = json.loads(line)
    sys.stdout.write(json.dumps({"id": job["id"], "data": {job["label"]: 1}}) + "\n")
