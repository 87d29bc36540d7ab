"""Every emitter in a block's band, from its spectrogram (docs/survey.md). surveyor.py joins the steps."""
