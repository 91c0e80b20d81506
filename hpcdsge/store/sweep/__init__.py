"""Many cases stored as arrays along their parameters.

A *stack* is one group of the file that holds the same group of every case, each as a *row*. `writing` sorts
a model's groups into stacks, `stack` lays one out, `spool` keeps the rows until all are known, and `reading`
gives each row back as the group that it was.
"""
