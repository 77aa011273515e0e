"""The `layout` of a grid: which of its `rows` and `columns` hold data, and the `values` of those."""
