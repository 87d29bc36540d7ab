"""Write one TOPIC.json for each output topic."""

import argparse
import json
from pathlib import Path

from chirptrack_clients.messages import MODELS
from chirptrack_clients.schemas import schema

parser = argparse.ArgumentParser(prog="python -m chirptrack_clients.schemas", description=__doc__)
parser.add_argument("folder", type=Path, help="where to write them")
folder = parser.parse_args().folder
try:
    folder.mkdir(parents=True, exist_ok=True)
    for topic in MODELS:
        (folder / f"{topic}.json").write_text(json.dumps(schema(topic), indent=2) + "\n")
except OSError as error:
    parser.exit(2, f"error: cannot write in {str(folder)!r}: {error.strerror}; choose another folder\n")
