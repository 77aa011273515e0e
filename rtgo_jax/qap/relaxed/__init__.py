"""The parts of the relaxation start, in NumPy and SciPy.

Float sums differ between machines with their order, so every product of matrices here is one of whole
numbers, small enough to be exact. All else is arithmetic on single entries, which IEEE 754 fixes, or
`math.fsum`. No ``exp`` or ``log`` of a library is used.
"""
