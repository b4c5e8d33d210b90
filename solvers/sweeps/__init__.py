"""What the engine asks of a back end: the sweeps over all modes, and the records that they take."""
