"""Digits as English words, one by one."""

import re

_DIGITS = "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"


def with_digits_spelt(text: str) -> str:
    return re.sub("[0-9]", lambda digit: f" {_DIGITS[int(digit[0])]} ", text)
