"""`exp` and `log` of eight floats at once, good to about two units in the last place."""

from streamhawkes.jit.decorators import inlined
from streamhawkes.jit.lanes import (
    Lanes,
    at_most,
    low_bits_as_exponent,
    multiply_add,
    polynomial,
    split_exponent,
    where,
)

_LOG2_E = 1.4426950408889634
# log 2 in two parts; multiples of the first by any exponent are exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to an integer, and leaves it in the low bits with the exponent's bias.
_ROUNDER = 1.5 * 2.0**52 + 1023

# Chebyshev fits of (exp(r) - 1 - r) / r² on |r| <= log(2) / 2, and of
# (2 artanh(s) - 2s) / s³ as a function of s² on |s| <= 3 - 2√2.
_EXP_TERMS = (
    0.5000000000000001,
    0.16666666666666669,
    0.04166666666662413,
    0.008333333333330062,
    0.0013888888917213717,
    0.00019841269863053618,
    2.4801521295954376e-05,
    2.7557268459997064e-06,
    2.7620088445409746e-07,
    2.510038549551032e-08,
)
_LOG_TERMS = (
    0.666666666666667,
    0.39999999999899444,
    0.2857142862600327,
    0.22222211130259878,
    0.18182889455674947,
    0.15331710618210773,
    0.14616585424888623,
)


@inlined
def exp(x: Lanes) -> Lanes:
    """`exp(x) = 2^n · exp(r)` with `x = n log 2 + r`. It is 0 below -708, and stops at exp(709)."""
    x = at_most(x, 709.0)
    rounded = multiply_add(x, _LOG2_E, _ROUNDER)
    n = rounded - _ROUNDER
    r = multiply_add(n, -_LOG_2_LOW, multiply_add(n, -_LOG_2_HIGH, x))
    exp_r = 1.0 + multiply_add(r * r, polynomial(r, _EXP_TERMS), r)
    return where(x < -708.0, 0.0, exp_r * low_bits_as_exponent(rounded))


@inlined
def log(x: Lanes) -> Lanes:
    """`log(x) = n log 2 + 2 artanh((m - 1) / (m + 1))` with `x = m · 2^n`, for normal `x > 0`."""
    m, n = split_exponent(x)
    s = (m - 1.0) / (m + 1.0)
    square = s * s
    rest = multiply_add(s * square, polynomial(square, _LOG_TERMS), n * _LOG_2_LOW)
    return multiply_add(n, _LOG_2_HIGH, multiply_add(s, 2.0, rest))
