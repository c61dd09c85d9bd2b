"""The built-in weighted-interim and interim, as users would write them."""

from pathlib import Path

_PYTHON = """
def block_limit(block, r=0.02, p=1.645):
    logs = weights = variance = 0.0
    for year, estimate, cv in zip(block.survey_years, block.lognormal_estimates, block.cvs):
        recency = 0.9 ** (block.year - year)
        weight = recency / cv**2
        logs += weight * math.log(estimate)
        weights += weight
        variance += weight * recency
    return block.block_years * r * math.exp((logs - p * math.sqrt(variance)) / weights)
"""
_R = """
block_limit <- function(block, r = 0.02, p = 1.645) {
  recency <- 0.9^(block$year - block$survey_years)
  weight <- recency / block$cvs^2
  logs <- sum(weight * log(block$lognormal_estimates))
  block$block_years * r * exp((logs - p * sqrt(sum(weight * recency))) / sum(weight))
}
"""
_PYTHON_INTERIM = """
def block_limit(block, r=0.02, p=1.645):
    return block.block_years * r * block.latest_estimate * math.exp(-p * block.latest_cv)
"""
_R_INTERIM = """
block_limit <- function(block, r = 0.02, p = 1.645) {
  block$block_years * r * block$latest_estimate * exp(-p * block$latest_cv)
}
"""
_FILES = {
    "plain Python": ("plain.py", "import math" + _PYTHON),
    "@mse.jit": ("jitted.py", "import math, mse\n@mse.jit" + _PYTHON),
    "R": ("plain.R", _R),
    "R, in the vector style": ("vector.R", "vectorised <- TRUE" + _R.replace("sum(", "colSums(")),
    "plain Python, interim": ("interim.py", "import math" + _PYTHON_INTERIM),
    "R, interim": ("interim.R", _R_INTERIM),
}


def write_user_slas(folder: Path) -> dict[str, str]:
    """Write each example SLA to a file, and return the paths by style, such as "plain Python"."""
    for name, text in _FILES.values():
        (folder / name).write_text(text, encoding="utf-8")
    return {style: str(folder / name) for style, (name, _) in _FILES.items()}
