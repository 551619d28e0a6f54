"""Sums without rounding, so that totals do not depend on the order of the rows."""

from purna_kernels.jit import kernel
from purna_kernels.lanes import bits_of
from purna_kernels.layout import LIMB_BITS, LIMBS, Floats, Ints

_LOW = (1 << LIMB_BITS) - 1


@kernel
def add_exactly(values: Floats, group: Ints, sums: Ints) -> None:
    """Add each finite value to the long integer `sums[group[row]]`, lowest limb first.

    A call takes under 2**30 rows. It leaves every limb but the last, which holds the sign, from
    0 to 2**32 - 1.
    """
    for row in range(len(values)):
        bits = bits_of(values[row])
        exponent, sign = (bits >> 52) & 0x7FF, (bits >> 63) | 1
        mantissa = (bits & ((1 << 52) - 1)) | (int(exponent > 0) << 52)
        power = max(exponent - 1, 0)
        limb, shift = power >> 5, power & 31
        sums[group[row], limb] += sign * ((mantissa << shift) & _LOW)
        sums[group[row], limb + 1] += sign * (mantissa >> (LIMB_BITS - shift) & _LOW)
        sums[group[row], limb + 2] += sign * (mantissa >> LIMB_BITS >> (LIMB_BITS - shift))
    for number in range(len(sums)):
        for limb in range(LIMBS - 1):
            sums[number, limb + 1] += sums[number, limb] >> LIMB_BITS
            sums[number, limb] &= _LOW
