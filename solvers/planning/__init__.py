"""The stages of a solve in the DDP family, run from the host. Start reading at `stages.py`."""
