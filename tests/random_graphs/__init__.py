"""Random graphs of operators, which are saved from files to files and compared with their eager steps.

`check_seed(seed)` in `checking` makes a graph and checks it. The tests do so for a few seeds, and
`python -m scripts.stress_graphs` for thousands.

- `generator` grows a graph from a seed, out of the operators in `tests/table.py`.
- `steps` holds the kinds of step. Each has its eager result, and can build its lazy one.
- `chance` and `pixels` draw the arguments and the images.
- `inputs` and `input_formats` store an image for a graph to read.
- `outputs` chooses the formats and the options of a run, and reads its files back.
- `tally` counts what the graphs have tried.

A graph follows from its seed, given the operator table and the versions of NumPy and Hypothesis.
"""
