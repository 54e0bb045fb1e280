"""Sequences of 3GPP TS 38.211."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .short_tables import SHORT_SEQUENCES

_GOLD_OFFSET = 1600
ZC_GROUPS = 30


def gold(c_init: ArrayLike, length: int) -> NDArray[np.uint8]:
    """Clause 5.2.1: `length` bits for each value of `c_init`, along a new last axis."""
    seeds = np.asarray(c_init, dtype=np.int64)
    total = _GOLD_OFFSET + length
    first, second = np.zeros(total + 59, np.uint8), np.zeros((*seeds.shape, total + 59), np.uint8)
    first[0] = 1
    second[..., :31] = (seeds[..., None] >> np.arange(31)) & 1
    for n in range(0, total, 28):  # the taps reach back 28 bits or more, so that many can be made at once
        first[n + 31 : n + 59] = first[n + 3 : n + 31] ^ first[n : n + 28]
        for tap in range(4):
            second[..., n + 31 : n + 59] ^= second[..., n + tap : n + tap + 28]
    return first[_GOLD_OFFSET:total] ^ second[..., _GOLD_OFFSET:total]


def qpsk(bits: NDArray[np.uint8]) -> NDArray[np.complex128]:
    """Clause 5.1.3."""
    signs = 1.0 - 2.0 * bits
    return (signs[..., 0::2] + 1j * signs[..., 1::2]) / math.sqrt(2)


def pi2_bpsk(bits: NDArray[np.uint8]) -> NDArray[np.complex128]:
    """Clause 5.1.1."""
    turns = np.where(np.arange(bits.shape[-1]) % 2, 1j, 1)
    return np.asarray((1.0 - 2.0 * bits) * turns * (1 + 1j) / math.sqrt(2))


def _prime_below(limit: int) -> int:
    primes = (n for n in range(limit - 1, 2, -1) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    return next(primes, 3)


def zadoff_chu(u: ArrayLike, v: ArrayLike, length: int) -> NDArray[np.complex128]:
    """Clause 5.2.2: the low-PAPR base sequence of group u and number v, along a new last axis.

    The lengths 6, 12, 18 and 24 come from NR's tables, and 30 has a formula of its own. NR defines no other length
    below 36, so those take the formula for long sequences.
    """
    group, number, n = np.asarray(u)[..., None], np.asarray(v)[..., None], np.arange(length)
    if length in SHORT_SEQUENCES:
        digits = np.array([list(word) for word in SHORT_SEQUENCES[length].split()], dtype=np.int64)
        return np.asarray(np.exp(1j * np.pi * (2 * digits[group, n] + 1) / 4))
    if length == 30:
        return np.asarray(np.exp(-2j * np.pi * ((group + 1) * ((n + 1) * (n + 2) // 2) % 31) / 31))
    prime = _prime_below(length)
    halves = 2 * prime * (group + 1) // 31  # ⌊2·q̄⌋
    root = np.clip((halves + 1) // 2 + number * (1 - 2 * (halves % 2)), 1, prime - 1)
    m = n % prime
    return np.asarray(np.exp(-2j * np.pi * (root * (m * (m + 1) // 2 % prime) % prime) / prime))


def zadoff_chu_set(groups: int, symbols: int, length: int) -> NDArray[np.complex128]:
    """Group d has u = (d + 7k) mod 30 on symbol k. Groups 30 to 59 take v = 1 where NR has it, and then all repeat."""
    d, k = np.arange(groups)[:, None], np.arange(symbols)
    return zadoff_chu((d + 7 * k) % ZC_GROUPS, d // ZC_GROUPS % 2 * (length >= 72), length)


def gold_set(groups: int, symbols: int, length: int) -> NDArray[np.uint8]:
    """Bits seeded as the DM-RS is (clause 7.4.1.1.1), with symbol k and scrambling identity d."""
    d, k = np.arange(groups)[:, None], np.arange(symbols)
    return gold((2**17 * ((k + 1) * (2 * d + 1) % 2**14) + 2 * d) % 2**31, length)


def prs_seed(identity: ArrayLike, slot: ArrayLike, symbol: ArrayLike) -> NDArray[np.int64]:
    """Clause 7.4.1.7.2: the c_init of the positioning reference signal, from the slot's number within its frame."""
    high, low = np.divmod(np.asarray(identity, np.int64), 1024)
    return np.asarray((2**22 * high + 2**10 * (14 * np.asarray(slot) + symbol + 1) * (2 * low + 1) + low) % 2**31)
