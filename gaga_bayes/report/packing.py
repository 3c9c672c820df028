"""Data as the page's script reads them: JSON, with each array as its bytes."""

import base64
import dataclasses
import json
from typing import Any


def script_json(content: Any) -> str:
    """JSON that cannot end the script element that holds it. Floating-point arrays keep 32 bits."""
    text = json.dumps(content, ensure_ascii=False, separators=(",", ":"), allow_nan=False, default=_packed)
    return text.replace("<", "\\u003c")


def size_of(content: Any) -> int:
    return len(script_json(content).encode(errors="replace"))


def _packed(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        return {name: field for name, field in vars(value).items() if field is not None}
    kind = {"f": "f4", "b": "u1", "i": "i4", "u": f"u{value.itemsize}"}[value.dtype.kind]
    return {"packed": kind, "bytes": base64.b64encode(value.astype(f"<{kind}").tobytes()).decode()}
