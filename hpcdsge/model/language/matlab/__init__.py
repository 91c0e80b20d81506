"""An interpreter for the MATLAB that model files use. It knows nothing of Dynare.

`tokens` and `matlab.lark` parse a statement, `expressions` and `statements` turn it into closures, and
`program` nests those in blocks. `interpreter` runs them, with the functions of `library`. No text reaches
Python's own `eval`, no name is looked up on a Python object, and every file is read through `folder`.
"""
