"""A share of the latest estimate, averaged with the limit of the block before."""

import mse


@mse.jit
def block_limit(block, rate=0.008):
    limit = rate * block.block_years * block.latest_estimate / (1 + block.latest_cv)
    limit = (limit + block.memory.get("last", limit)) / 2
    block.memory["last"] = limit
    return limit
