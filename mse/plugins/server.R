# Runs a user's SLA for mse, a whole batch of replicates at each request. It needs base R alone.
#
# A line on standard input names a request, whose values are in the file "question". The reply goes
# in the file "answer", and a line on standard error says that it is there. r_process.py has the
# format. All of this lives apart from the global environment, which is the user's.
local(envir = new.env(parent = baseenv()), {
  folder <- commandArgs(trailingOnly = TRUE)[1]
  signal <- commandArgs(trailingOnly = TRUE)[2]
  requests <- file("stdin", "r")
  user <- globalenv()
  kinds <- c("double", "integer", "logical", "character")
  memories <- list()
  column <- 0L

  read_question <- function() {
    input <- file(file.path(folder, "question"), "rb")
    on.exit(close(input))
    values <- list()
    for (name in readBin(input, "character", readBin(input, "integer"))) {
      shape <- readBin(input, "integer", 3)
      value <- readBin(input, kinds[shape[1]], shape[2] * max(shape[3], 1L))
      if (is.character(value)) Encoding(value) <- "UTF-8"
      if (shape[3] > 0) dim(value) <- shape[2:3]
      Encoding(name) <- "UTF-8"
      values[[name]] <- value
    }
    values
  }

  reply <- function(values) {
    output <- file(file.path(folder, "answer"), "wb")
    write <- function(value) {
      if (is.character(value)) value <- enc2utf8(value)
      writeBin(as.vector(value), output, useBytes = TRUE)
    }
    write(length(values))
    write(as.character(names(values)))
    for (value in values) {
      shape <- if (is.matrix(value)) dim(value) else c(length(value), 0L)
      write(c(match(typeof(value), kinds), shape))
      write(value)
    }
    close(output)
    # A sink that the SLA left open would swallow the signal.
    if (sink.number("message") != 2) sink(type = "message")
    flush(stdout())
    cat(signal, "\n", sep = "", file = stderr())
    flush(stderr())
  }

  # Returns the values whose names start with a prefix, without it.
  with_prefix <- function(values, prefix) {
    values <- values[startsWith(names(values), prefix)]
    names(values) <- substring(names(values), nchar(prefix) + 1)
    values
  }

  prefixed <- function(prefix, values) {
    names(values) <- sprintf("%s%s", prefix, names(values))
    values
  }

  refuse <- function(...) stop(errorCondition(paste0(...), class = "mse_refusal"))

  brief <- function(value) {
    text <- paste(deparse(value, nlines = 2), collapse = " ")
    if (nchar(text) > 60) paste0(substr(text, 1, 57), "...") else text
  }

  # Loading the user's file

  load_file <- function(question) {
    lines <- strsplit(question$text, "\n", fixed = TRUE)[[1]]
    origin <- srcfilecopy(question$name, lines)
    code <- parse(text = lines, srcfile = origin, keep.source = TRUE, encoding = "UTF-8")
    options(keep.source = TRUE)
    set.seed(1)
    for (i in seq_along(code)) {
      top_line <<- attr(code, "srcref")[[i]][1]
      eval(code[[i]], user)
    }
    top_line <<- NULL
    if (!is.function(user$block_limit) || !length(formals(user$block_limit))) {
      refuse("it must define a function block_limit(block, ...)")
    }
    if (!exists(".Random.seed", user)) set.seed(1)
    # What one replicate assigned with <<- would reach the next.
    lockEnvironment(user, bindings = TRUE)
    unlockBinding(".Random.seed", user)
    functions <- Filter(is.function, as.list(user, all.names = TRUE))
    options <- mget(c("vectorised", "vectorized", "tuning_parameter", "tuning_trial"), user,
                    ifnotfound = list(NULL))
    c(
      list(
        code = unlist(lapply(c(as.list(code), functions), deparse), use.names = FALSE),
        read = as.character(attributes_read(functions)),
        has_explain = is.function(user$explain),
        parameters = setdiff(names(formals(user$block_limit))[-1], "...")
      ),
      prefixed("option ", Filter(function(value) is.atomic(value) && length(value), options)),
      defaults_of(user$block_limit)
    )
  }
  top_line <- NULL

  # Returns every x of block$x, in the functions whose first argument is named as the block is.
  attributes_read <- function(functions) {
    block <- as.name(names(formals(user$block_limit))[1])
    read <- assigned <- character()
    is_part <- function(code) {
      is.call(code) && identical(code[[1]], quote(`$`)) && identical(code[[2]], block)
    }
    walk <- function(code) {
      if (is_part(code)) read <<- c(read, as.character(code[[3]]))
      is_assignment <- is.name(code[[1]]) && as.character(code[[1]]) %in% c("<-", "=")
      if (is_assignment && is_part(code[[2]])) assigned <<- c(assigned, as.character(code[[2]][[3]]))
      for (part in Filter(is.call, as.list(code))) walk(part)
    }
    for (f in functions) {
      if (identical(names(formals(f))[1], as.character(block)) && is.call(body(f))) walk(body(f))
    }
    setdiff(read, assigned)
  }

  # Returns each default as a value or, if it is no plain value by itself, as its code.
  defaults_of <- function(f) {
    found <- list()
    for (name in names(formals(f))[-1]) {
      if (identical(formals(f)[[name]], quote(expr = ))) next
      code <- formals(f)[[name]]
      value <- if (!any(all.vars(code) %in% names(formals(f)))) eval(code, user)
      if (typeof(value) %in% kinds && length(value) && !is.object(value) && !anyNA(value)) {
        found[[paste("default", name)]] <- as.vector(value)
      } else {
        found[[paste("code", name)]] <- brief(code)
      }
    }
    found
  }

  # Blocks

  # The random numbers are mse's own, so they are those that an SLA in Python would get.
  random_numbers <- function(is_vectorised) {
    made <- list(uniform = list(), normal = list())
    taken <- c(uniform = 0L, normal = 0L)
    taken_by <- -1L
    draw <- function(distribution) {
      if (taken_by != column) taken[] <<- 0L
      taken_by <<- column
      n <- taken[[distribution]] <<- taken[[distribution]] + 1L
      if (n > length(made[[distribution]])) {
        reply(list(draw = distribution, number = n))
        if (!length(readLines(requests, 1))) quit("no")
        made[[distribution]][[n]] <<- read_question()$values
      }
      if (is_vectorised) made[[distribution]][[n]] else made[[distribution]][[n]][column]
    }
    list(
      uniform = function(low = 0, high = 1) low + (high - low) * draw("uniform"),
      normal = function(mean = 0, sd = 1) mean + sd * draw("normal")
    )
  }

  # Cuts values into a piece for each replicate. `counts` has the pieces' lengths.
  pieces <- function(values, counts) {
    owners <- rep.int(seq_along(counts), counts)
    split.default(values, structure(owners, levels = character(length(counts)), class = "factor"))
  }

  # Returns what all replicates share, as a block, and a list of what each has of its own.
  parts_of <- function(question) {
    block <- with_prefix(question, "shared ")
    block$random <- random_numbers(question$is_vectorised)
    # Only what the code mentions is sent. The rest fails if it is used, as NULL would not.
    block[question$left_out] <- list(function() NULL)
    own <- with_prefix(question, "own ")
    for (name in names(own)) {
      counts <- question[[paste("counts", name)]]
      if (!is.null(counts)) own[[name]] <- pieces(own[[name]], counts)
    }
    memories[question$finished] <<- NULL
    if (!"memory" %in% question$left_out) {
      if (is.null(memories[[question$batch]])) {
        count <- if (question$is_vectorised) 1 else question$replicates
        memories[[question$batch]] <<- lapply(seq_len(count), function(j) new.env(FALSE, emptyenv()))
      }
      own$memory <- memories[[question$batch]]
    }
    list(block = c(lapply(own, `[[`, 1), block), own = own)
  }

  one_by_one <- function(parts, seeds, parameters) {
    block <- parts$block
    own <- parts$own
    each <- seq_along(own)
    limits <- numeric(ncol(seeds))
    block_limit <- with_values(user$block_limit, parameters)
    for (j in seq_along(limits)) {
      column <<- j
      for (k in each) block[[k]] <- own[[k]][[j]]
      user$.Random.seed <- seeds[, j]
      limit <- block_limit(block)
      if (!is.numeric(limit) || length(limit) != 1L) {
        refuse("returned ", brief(limit), ", not one number")
      }
      limits[j] <- limit
    }
    limits
  }

  all_at_once <- function(block, parameters) {
    seed <- user$.Random.seed
    limits <- with_values(user$block_limit, parameters)(block)
    if (!identical(seed, user$.Random.seed)) {
      refuse("used R's own random numbers, which would tie its replicates together; in the ",
             "vector style, draw from block$random")
    }
    if (!is.numeric(limits) || length(limits) != block$replicates) {
      refuse("returned ", brief(limits), ", not one number for each replicate; use colSums ",
             "and pmin, not sum and min, so that the replicates stay apart")
    }
    as.double(limits)
  }

  # Returns a function of the block alone, which calls f with these parameters.
  with_values <- function(f, parameters) {
    if (!length(parameters)) return(f)
    do.call(function(...) function(block) f(block, ...), parameters)
  }

  set_limits <- function(question) {
    parts <- parts_of(question)
    if (question$is_vectorised) {
      list(limits = all_at_once(parts$block, parameters_of(question)))
    } else {
      list(limits = one_by_one(parts, question$seeds, parameters_of(question)))
    }
  }

  parameters_of <- function(question) {
    c(with_prefix(question, "parameter "), sapply(question$nulls, function(name) NULL))
  }

  explain_limit <- function(question) {
    column <<- 1L
    # explain gets the values that block_limit had, its defaults included.
    values_of <- user$block_limit
    wanted <- setdiff(names(formals(values_of))[-1], "...")
    if (!"..." %in% names(formals(user$explain))) {
      wanted <- intersect(wanted, names(formals(user$explain)))
    }
    body(values_of) <- as.call(c(quote(list), sapply(wanted, as.name)))
    block <- parts_of(question)$block
    if (!question$is_vectorised) user$.Random.seed <- question$seeds[, 1]
    values <- with_values(values_of, parameters_of(question))(block)
    steps <- as.list(with_values(user$explain, values)(block))
    is_plain <- vapply(steps, function(step) typeof(step) %in% kinds, NA)
    if (length(steps) && (is.null(names(steps)) || !all(nzchar(names(steps)), is_plain))) {
      refuse("returned ", brief(steps), ", not a list of numbers by name")
    }
    prefixed("step ", steps)
  }

  # Returns " at mine.R, line 3" for the innermost call that has a place in the user's files.
  place <- function() {
    places <- Filter(Negate(is.null), lapply(sys.calls(), attr, "srcref"))
    if (!length(places)) return(if (is.null(top_line)) "" else sprintf(" at line %d", top_line))
    last <- places[[length(places)]]
    sprintf(" at %s, line %d", basename(attr(last, "srcfile")$filename), last[1])
  }

  answer <- function(request) {
    column <<- 0L
    said <- character()
    where <- ""
    work <- switch(request, load = load_file, limits = set_limits, explain = explain_limit)
    values <- tryCatch(
      withCallingHandlers(
        work(read_question()),
        warning = function(w) {
          if (length(said) < 20) said <<- union(said, paste0(place(), ": ", conditionMessage(w)))
          invokeRestart("muffleWarning")
        },
        error = function(e) where <<- place()
      ),
      mse_refusal = function(e) list(refusal = conditionMessage(e), column = column),
      error = function(e) list(error = conditionMessage(e), place = where, column = column)
    )
    reply(c(values, list(warnings = said)))
  }

  while (length(request <- readLines(requests, 1))) answer(request)
})
