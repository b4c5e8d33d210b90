"""Arms among shelves, tables and cages: MotionBenchMaker's problems (Chamzas and others).

They are read as github.com/KavrakiLab/vamp ships them. None of its files is here:
`cases.read_cases` takes a folder.
"""
