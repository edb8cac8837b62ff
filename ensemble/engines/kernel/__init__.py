"""The CPU engine: the steps of `lockstep`, bit for bit, as code compiled by numba.

Adding 0 to a narrow integer makes it an int64, so that each helper is compiled for one type only.
"""
