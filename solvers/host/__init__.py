"""Running the engine from Python: its compiled programs, the clock and the progress bar."""
