"""The arithmetic of purna: arrays in, arrays out.

Kernels are serial, release the GIL and allocate nothing; the caller supplies every array.
`layout` describes those arrays and is the only module that does not import numba.
"""
