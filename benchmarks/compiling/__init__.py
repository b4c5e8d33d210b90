"""The wait for generated code: for a first solve, after an edit, and for large expressions."""
