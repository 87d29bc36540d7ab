"""Reading and writing files of samples (docs/recordings.md)."""

from chirptrack.recordings.opening import open_recording
from chirptrack.recordings.recording import Recording
from chirptrack.recordings.sigmf_writer import SigmfWriter

__all__ = ["Recording", "SigmfWriter", "open_recording"]
