"""Dynobench's problems: reach a goal state in the least time, among boxes.

The robots and the format of the environments are those of github.com/quimortiz/dynobench
(Ortiz-Haro, Hoenig and others). None of its files is here: `cases.read_cases` takes a folder.
"""
