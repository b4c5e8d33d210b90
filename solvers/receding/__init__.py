"""One step of MPC for the DDP family, as one traced function. Start reading at `step.py`."""
