# The `block` that an SLA in R is given. server.R loads this file into its own environment.
#
# A block is an ordinary list that holds every part, so with(), do.call(), list2env() and the
# like all work. Its class changes two things: reading a name that the block lacks is an error, and
# a value assigned to block$memory lasts to the next block.

block_class <- c("mse_block", "list")

# R would not compile so short a function by itself, and every `block$name` calls it.
part_of <- compiler::cmpfun(options = list(optimize = 3), function(x, name) {
  if (is.null(.subset2(x, name))) check_names(x, name)
  .subset2(x, name)
})

check_names <- function(x, wanted) {
  known <- names(x)
  if (!is.character(wanted) || all(wanted %in% known)) return(invisible())
  name <- setdiff(wanted, known)[1]
  distances <- drop(utils::adist(name, known, ignore.case = TRUE))
  distances[startsWith(known, name)] <- 0
  known <- known[order(distances)]
  problem <- paste0(
    if ("uniform" %in% known) "block$random" else "the block", " has no part named '", name, "'",
    if (isTRUE(min(distances) <= 2)) sprintf("; did you mean '%s'?", known[1]) else ".",
    " Its parts, with the nearest names first, are ", paste(known, collapse = ", ")
  )
  misreadings <<- union(misreadings, paste0(place(), ": ", problem))
  stop(errorCondition(problem, class = "mse_explained"))
}
# These errors are also reported as warnings, if the user's own tryCatch() hides them.
misreadings <- character()

registerS3method("$", "mse_block", part_of)
registerS3method("[[", "mse_block", function(x, i, ...) part_of(x, i))
registerS3method("[", "mse_block", function(x, i, ...) {
  if (!missing(i)) check_names(x, i)
  structure(unclass(x)[i], class = block_class)
})
# lm() and other model-fitting functions call this on their `data`.
registerS3method("as.data.frame", "mse_block", function(x, ...) {
  if (!"random" %in% names(x)) return(as.data.frame(unclass(x), ...))
  stop(errorCondition(class = "mse_explained", paste(
    "the block is not a data frame, since its parts differ in length; write, for example,",
    "with(block, lm(estimates ~ survey_years)), or pass block[c('estimates', 'survey_years')]"
  )))
})

# When one limit is worked out alone, its block also records which parts the SLA reads.
parts_read <- character()
recorded_part_of <- function(x, name) {
  parts_read <<- union(parts_read, if (is.character(name)) name else names(x)[name])
  part_of(x, name)
}
registerS3method("$", "mse_recording_block", recorded_part_of)
registerS3method("[[", "mse_recording_block", function(x, i, ...) recorded_part_of(x, i))

# Memory

new_memory <- function(values = list()) list2env(values, new.env(FALSE, emptyenv()))

# Returns `after`, which is the block `before` with some part assigned.
with_memory_kept <- function(before, after) {
  old <- .subset2(before, "memory")
  new <- .subset2(after, "memory")
  for (name in setdiff(names(after), c(names(before), "memory"))) {
    warning("the SLA sets block$", name, ", which does not last to the next block; to keep a ",
            "value, use block$memory$", name)
  }
  if (!is.null(old) && !identical(old, new)) {
    if (is.environment(old) && is.list(new) && any(vapply(new, identical, NA, old))) {
      stop(errorCondition(class = "mse_explained", paste(
        "block$memory is an environment, so c() and append() cannot add to it; write",
        "block$memory$name <- value"
      )))
    }
    # An emptied memory must still be there for the next assignment to read.
    if (is.null(new)) after$memory <- new <- new_memory()
    is_block_limit <- function(n) identical(sys.function(n), user$block_limit)
    frame <- Find(is_block_limit, seq_len(sys.nframe()))
    if (length(frame)) replacement <<- list(value = new, place = place(), frame = sys.frame(frame))
  }
  oldClass(after) <- oldClass(before)
  after
}
replacement <- NULL

assign_part <- function(x, i, value) {
  parts <- unclass(x)
  parts[[i]] <- value
  with_memory_kept(x, parts)
}
registerS3method("$<-", "mse_block", assign_part)
registerS3method("[[<-", "mse_block", assign_part)
registerS3method("[<-", "mse_block", function(x, i, value) {
  parts <- unclass(x)
  parts[i] <- value
  with_memory_kept(x, parts)
})

# Returns the memory to keep after a call in which `replacement` was set. By R's usual rules, that is
# what block_limit's own `block` holds at the end. An assignment to any other copy is reported.
replaced_memory <- function(memory) {
  last <- replacement
  replacement <<- NULL
  own <- last$frame[[names(formals(user$block_limit))[1]]]
  if (inherits(own, "mse_block")) memory <- .subset2(own, "memory")
  held <- c(list(memory), if (is.environment(memory)) as.list(memory, all.names = TRUE))
  if (!any(vapply(held, identical, NA, last$value))) {
    # This is not an error, since a copy may be given a scratch memory on purpose.
    warning("the SLA replaced the memory of a copy of the block", last$place, ", which does not ",
            "last to the next block; in a helper, write block$memory$name <- value")
  }
  # As an environment, the memory can again be changed from inside a helper.
  is_named_list <- is.list(memory) && !is.object(memory) && sum(nzchar(names(memory))) == length(memory)
  if (is.null(memory) || is_named_list) new_memory(as.list(memory)) else memory
}

# Random numbers

# Returns block$random. `fetch(distribution, n)` gives the nth draw of every replicate. The draws are
# mse's own, so they are the numbers that an SLA in Python would get.
random_numbers <- function(fetch, is_vectorised) {
  made <- list(uniform = list(), normal = list())
  taken <- c(uniform = 0L, normal = 0L)
  taken_by <- -1L
  draw <- function(distribution) {
    if (taken_by != column) taken[] <<- 0L
    taken_by <<- column
    n <- taken[[distribution]] <<- taken[[distribution]] + 1L
    if (n > length(made[[distribution]])) made[[distribution]][[n]] <<- fetch(distribution, n)
    if (is_vectorised) made[[distribution]][[n]] else made[[distribution]][[n]][column]
  }
  check_lengths <- function(...) {
    is_several <- if (is_vectorised) vapply(list(...), is.matrix, NA) else lengths(list(...)) > 1
    if (any(is_several)) {
      warning("block$random gives one random number, which is used for every element; for ",
              "independent numbers, call it once for each")
    }
  }
  structure(class = block_class, list(
    uniform = function(low = 0, high = 1) {
      check_lengths(low, high)
      if (missing(high) && any(low >= 1)) {
        stop("the arguments of block$random$uniform are low and high; unlike runif, it takes no count")
      }
      low + (high - low) * draw("uniform")
    },
    normal = function(mean = 0, sd = 1) {
      check_lengths(mean, sd)
      mean + sd * draw("normal")
    }
  ))
}
