"""Random numbers: a xoshiro128+ generator in each lane (Blackman and Vigna 2021)."""

from collections.abc import Sequence

from jumpfit._kernel.ir.code import Code
from jumpfit._kernel.ir.maths import log_positive
from jumpfit._kernel.ir.values import F32, F64, I32, Operand, Value

_GOLDEN = 0x9E3779B97F4A7C15


def _scramble(word: Value) -> Value:
    """SplitMix64's output function."""
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


class Stream:
    def __init__(self, code: Code) -> None:
        self._code = code
        self._words = [code.variable(code.vector(1, I32)) for _ in range(4)]

    @property
    def state(self) -> list[Value]:
        return [word.value for word in self._words]

    @state.setter
    def state(self, words: Sequence[Value]) -> None:
        for word, bits in zip(self._words, words, strict=True):
            word.value = bits

    def seed(self, key: Value, *place: Operand) -> None:
        """Starts the streams that belong to a place in the data and a key, or a key a lane."""
        for coordinate in place:
            key = _scramble(key + _GOLDEN) + coordinate
        start = _scramble(key)
        if key.type.lanes == 1:
            start += self._code.lane_index * (2 * _GOLDEN % 2**64)
        first, second = _scramble(start), _scramble(start + _GOLDEN)
        self.state = [bits.to(I32) for bits in (first, first >> 32, second, second >> 32)]

    def bits(self) -> Value:
        a, b, c, d = self.state
        result = a + d
        c, d = c ^ a, d ^ b
        self.state = [a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21)]
        return result

    def uniform(self, kind: str = F64) -> Value:
        """Between 0 and 1, and neither. Only high bits are used: the lowest are weak."""
        if kind == F32:
            return (self.bits() >> 9).to(F32) * 2.0**-23 + 2.0**-24
        high, low = (self.bits() >> 6).to(F64), (self.bits() >> 6).to(F64)
        return high * 2.0**-26 + (low * 2.0**-52 + 2.0**-53)

    def exponential(self, kind: str = F64) -> Value:
        if kind == F32:
            # 31 bits, so that the tail reaches 22 and not 17. The scale keeps rounding below 1.
            scale = 2.0**-31 * (1 - 2.0**-24)
            return log_positive((self.bits() >> 1).to(F32) * scale + 2.0**-32, sign=-1)
        return log_positive(self.uniform(), sign=-1)
