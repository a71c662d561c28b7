"""What stored networks mean by a setting that they lack."""

from typing import Any

# By architecture, the settings that came after a release and whose default is not how that release
# behaved.
_EARLIER_VALUES: dict[str, dict[str, Any]] = {
    "tian": {
        "blocks": "prox",
        "feedback": False,
        "accelerated": False,
        "safeguard": "adaptive_admm",
    },
}


def migrated(blueprint: dict[str, Any]) -> dict[str, Any]:
    """A stored blueprint, with each setting that it lacks as it was when the file was written."""
    earlier = _EARLIER_VALUES.get(blueprint["architecture"], {})
    return blueprint | {"settings": earlier | blueprint["settings"]}
