"""The service under test, as a child that cannot outlive the benchmark."""

from chirptrack.errors import InputError
from chirptrack.realtime.runtime.logs import start_logging
from chirptrack.realtime.runtime.service import Service
from chirptrack.realtime.workers.children import join_parent

if __name__ == "__main__":
    parent = join_parent()
    [settings] = parent.receive(wait=True)
    start_logging(settings.log)
    try:
        Service(settings).run()
    except InputError as error:
        parent.send(error)
