"""Prints each sample of a metrics page, as Prometheus's own parser reads it."""

import json
import sys
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

families = text_string_to_metric_families(Path(sys.argv[1]).read_text(encoding="utf-8"))
print(json.dumps([[s.name, s.labels, float(s.value)] for family in families for s in family.samples]))
