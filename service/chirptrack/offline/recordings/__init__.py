"""Reading and writing files of samples (docs/recordings.md)."""

from chirptrack.offline.recordings.opening import open_recording
from chirptrack.offline.recordings.recording import Recording
from chirptrack.offline.recordings.sigmf_writer import SigmfWriter

__all__ = ["Recording", "SigmfWriter", "open_recording"]
