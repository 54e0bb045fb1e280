"""The Gold, Zadoff-Chu and low-PAPR sequences of 3GPP TS 38.211, and their modulation."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

_GOLD_OFFSET = 1600
ZC_GROUPS = 30
# Tables 5.2.2.2-1 to 5.2.2.2-4: the low-PAPR base sequences of 6 to 24 subcarriers. Each length has one word for each
# of the 30 groups. The digit i stands for the phase φ = 2i + 1, in units of π/4.
_SHORT_SEQUENCES = {
    6: (
        "231132 213312 222102 000132 000231 203222 201222 230203 232022 220212 201022 232002 001321 001131 000213 "
        "000312 233313 223032 222023 200232 212002 202223 002101 002202 001311 002011 003313 003133 003123 002033 "
    ),
    12: (
        "202221230002 210201330111 211021301212 223111212032 233010030320 221022231301 031333230002 321322230302 "
        "231023210110 233223210132 212112331102 232332113302 231223203211 203311233232 012011103031 201332233102 "
        "333302311320 300301133202 201133211212 221231113202 101012301032 210120000121 211132232012 132123111232 "
        "230201113211 210311203030 301203033203 221112302102 031003330120 212122133012 "
    ),
    18: (
        "313210231233000333 121301232232103121 210331230000031323 221110201102213230 003323022202330310 "
        "120013033200311213 213010230020113222 002110121300302231 202202210232223001 131022302211101212 "
        "222021001220131221 221113323331022313 232200323233113101 002222012110231320 213232002233120100 "
        "102021132232212301 232320123111032132 231131323032333110 202331022232200033 111232313032022311 "
        "200200123231213332 023211320223230111 220330023111131010 132022211302310011 133023232232000221 "
        "220211131002221233 233202133211231333 221120132032123331 320222001121123120 210333303112301313 "
    ),
    24: (
        "321310130232301232111222 321002022023312111201122 322033201323320010233122 021323110300123222312322 "
        "312231330101332010320322 230220021332010323202222 210130202032322223330022 201303121323213332332112 "
        "202133321032301303022222 003230020302122132012022 222312101023320010321012 213103331100011022302012 "
        "121320103323121331122122 213131100201212230123322 202331012031132123322212 233202233130310231003322 "
        "220311230330033120203332 131302002212333332230022 202022020222220220020022 221103330230312323302132 "
        "223332032312021211033022 130312001321021333302222 202120210323222201301112 230233000113030332221032 "
        "213233313312312123100322 203223023200300111303032 313311333132010022232322 122311231000131231310322 "
        "202020010223013210322222 123013323132321310021222 "
    ),
}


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
    if length in _SHORT_SEQUENCES:
        digits = np.array([list(word) for word in _SHORT_SEQUENCES[length].split()], dtype=np.int64)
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
