"""Whether someone has a partner, and if not, why."""

from kinsim.errors import unknown

STATUSES = ("never_partnered", "separated", "widowed", "partnered")
NEVER_PARTNERED, SEPARATED, WIDOWED, PARTNERED = range(len(STATUSES))
N_SINGLE = 3  # the statuses of single people come first
ENDINGS = {SEPARATED: "separation", WIDOWED: "death"}  # of a union, by the status in which they leave people


def status_index(name: str) -> int:
    spelled = name.strip().lower().replace("-", "_").replace(" ", "_")
    if spelled not in STATUSES:
        raise unknown("status", name, STATUSES)
    return STATUSES.index(spelled)
