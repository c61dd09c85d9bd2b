# A share of the latest estimate, averaged with the limit of the block before.
block_limit <- function(block, rate = 0.008) {
  limit <- rate * block$block_years * block$latest_estimate / (1 + block$latest_cv)
  if (!is.null(block$memory$last)) limit <- (limit + block$memory$last) / 2
  block$memory$last <- limit
  limit
}
