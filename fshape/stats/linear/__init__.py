"""A linear model at each vertex.

`model` turns the user's question into terms; `regression` estimates one term and resamples it; `correction` makes p
values of that over the whole map; `result` puts them into words, maps and tables.
"""
