"""Readers for people's tables.

Text or a sheet becomes a grid of cells (`delimited`, `workbooks`). Its `rows` and `columns` are sorted into a
`layout`, whose cells give `values`. From those, `shops` and `operations` make a flowshop, and `charts` and
`lists` a QAP. `evidence` finds the lines that may be no jobs or machines.
"""
