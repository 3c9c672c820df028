"""A contrast of groups, such as ``C - (A + B) / 2``, as a weight for each group."""

import ast
import re
from collections.abc import Sequence

import numpy as np

_LONGEST = 2000
_NUMBER = r"\d+\.?\d*|\.\d+"


def contrast_weights(text: str, levels: Sequence[str]) -> np.ndarray | None:
    """None unless the text is a sum of these groups times numbers. A group's name may hold signs, or be a number."""
    names = "|".join(map(re.escape, sorted(levels, key=len, reverse=True)))
    factor = rf"[*/]\s*(?:{_NUMBER})(?![\w.])|(?<![\w.])(?:{_NUMBER})\s*\*"
    token = rf"({factor})|`({names})`|(?<![\w.])({names})(?![\w.])"

    def rename(match: re.Match[str]) -> str:
        return match[1] or f"_{list(levels).index(match[2] or match[3])}"

    try:
        found = _value(ast.parse(re.sub(token, rename, text[:_LONGEST]).strip(), mode="eval").body, len(levels))
    except (SyntaxError, ValueError, IndexError, ZeroDivisionError, RecursionError, MemoryError):
        return None
    return found if isinstance(found, np.ndarray) and len(text) <= _LONGEST else None


def _value(node: ast.expr, size: int) -> np.ndarray | float:
    match node:
        case ast.Name(id=name) if name.startswith("_"):
            return np.eye(size)[int(name[1:])]
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            return _value(node.operand, size) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=operator):
            left, right = _value(node.left, size), _value(node.right, size)
            match operator, isinstance(left, float), isinstance(right, float):
                case (ast.Add() | ast.Sub(), first, second) if first == second:
                    return left + right if isinstance(operator, ast.Add) else left - right
                case (ast.Mult(), first, second) if first or second:
                    return left * right
                case (ast.Div(), _, True):
                    return left * (1 / right)
    raise ValueError("not a linear combination")
