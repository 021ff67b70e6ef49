"""Single machine instructions that numba has no name for, and Horner's rule on top of them."""

from typing import TYPE_CHECKING, Any

from numba import types
from numba.extending import intrinsic

if TYPE_CHECKING:

    def fma(a: float, b: float, c: float) -> float: ...
    def bits_of(x: float) -> int: ...
    def float_of(bits: int) -> float: ...
    def polynomial(x: float, coefficients: tuple[float, ...]) -> float: ...

else:

    @intrinsic
    def fma(_context: Any, a: Any, b: Any, c: Any) -> Any:
        """a * b + c with one rounding."""
        signature = types.float64(types.float64, types.float64, types.float64)
        return signature, lambda _context, builder, _signature, values: builder.fma(*values)

    def _reinterpret(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    @intrinsic
    def bits_of(_context: Any, x: Any) -> Any:
        """A double's 64 bits as an integer."""
        return types.int64(types.float64), _reinterpret

    @intrinsic
    def float_of(_context: Any, bits: Any) -> Any:
        """The double with these 64 bits."""
        return types.float64(types.int64), _reinterpret

    @intrinsic
    def polynomial(_context: Any, x: Any, coefficients: Any) -> Any:
        """Horner's rule, highest power first. Unrolled here: LLVM leaves a long loop rolled, and so scalar."""

        def unroll(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            total = builder.extract_value(values[1], 0)
            for position in range(1, coefficients.count):
                total = builder.fma(total, values[0], builder.extract_value(values[1], position))
            return total

        return types.float64(types.float64, coefficients), unroll
