# Runs a user's SLA for mse, a whole batch of replicates at each request. It needs base R alone.
#
# A line on standard input names a request, whose values are in the file "question". The reply goes
# in the file "answer", and a line on standard error says that the reply is ready. r_format.py has
# the formats. This code stays out of the global environment, which is the user's.
local(envir = new.env(parent = baseenv()), {
  folder <- commandArgs(trailingOnly = TRUE)[1]
  signal <- commandArgs(trailingOnly = TRUE)[2]
  user <- globalenv()
  type_codes <- c(logical = 10L, integer = 13L, double = 14L, character = 16L)
  # For each batch under way: the memories of its replicates, and their tables of past strikes.
  batches <- new.env()
  # The replicate whose limit is being set, or 0 if there is no single one.
  column <- 0L
  for (file in commandArgs(trailingOnly = TRUE)[-(1:2)]) {
    sys.source(file, environment(), keep.source = FALSE)
  }

  # No connection stays open while the user's code runs, since that code may close them all.
  next_request <- function() {
    input <- file("stdin", "r")
    on.exit(close(input))
    request <- readLines(input, 1)
    if (length(request)) request else quit("no")
  }

  read_question <- function() {
    path <- file.path(folder, "question")
    unserialize(readBin(path, "raw", file.size(path)))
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
      shape <- if (is.matrix(value) && length(value)) dim(value) else c(length(value), 0L)
      write(c(type_codes[[typeof(value)]], shape))
      write(value)
    }
    close(output)
    # A sink that the SLA left open would swallow the signal.
    if (sink.number("message") != 2) sink(type = "message")
    flush(stdout())
    cat(signal, "\n", sep = "", file = stderr())
    flush(stderr())
  }

  fetch_draws <- function(distribution, n) {
    reply(list(draw = distribution, number = n))
    next_request()
    read_question()$values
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

  is_plain <- function(value) typeof(value) %in% names(type_codes) && !is.object(value)

  # Returns a value in a form that `reply` can send, for the user to read. NULL becomes empty.
  for_display <- function(value) {
    if (is.null(value)) return(logical())
    if (is_plain(value)) return(value)
    if (is.atomic(value)) return(if (is.numeric(value)) as.vector(value) else as.character(value))
    if (is.environment(value)) value <- as.list(value, all.names = TRUE)
    paste(trimws(deparse(value, control = "niceNames")), collapse = " ")
  }

  # Loading the user's file

  load_file <- function(question) {
    if (dir.exists(question$folder)) setwd(question$folder)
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
    guard_global_variables()
    declared <- c("vectorised", "vectorized", "tuning_parameter", "tuning_trial", "needs_catches")
    options <- mget(c(declared, "caveat"), user, ifnotfound = list(NULL))
    c(
      list(
        code = deparse(user$block_limit),
        has_explain = is.function(user$explain),
        parameters = parameter_names(user$block_limit)
      ),
      prefixed("option ", Filter(function(value) is_plain(value) && length(value), options)),
      defaults_of(user$block_limit)
    )
  }
  top_line <- NULL

  parameter_names <- function(f) as.character(setdiff(names(formals(f))[-1], "..."))

  # Returns each parameter's default as a value or, if it is not a plain value, as its code.
  defaults_of <- function(f) {
    found <- list()
    for (name in names(formals(f))[-1]) {
      if (identical(formals(f)[[name]], quote(expr = ))) next
      code <- formals(f)[[name]]
      value <- if (!any(all.vars(code) %in% names(formals(f)))) eval(code, environment(f))
      if (is_plain(value) && length(value) && !anyNA(value)) {
        found[[paste("default", name)]] <- as.vector(value)
        default_names[[name]] <<- names(value)
      } else {
        found[[paste("code", name)]] <- brief(code)
      }
    }
    found
  }
  default_names <- list()

  # Gives a parameter's value the names that the elements of its default have.
  named_like_default <- function(value, name) {
    labels <- default_names[[name]]
    if (is.null(labels) || is.null(value)) return(value)
    if (length(value) != length(labels)) {
      refuse("needs ", length(labels), " values of ", name, ", for ", paste(labels, collapse = ", "))
    }
    structure(value, names = labels)
  }

  # Setting limits

  # Returns the state of a question's batch, with the strikes that the question adds to it.
  batch_for <- function(question) {
    rm(list = intersect(question$finished, names(batches)), envir = batches)
    batch <- batches[[question$batch]]
    if (is.null(batch)) {
      batch <- batches[[question$batch]] <- new.env()
      count <- if (question$is_vectorised) 1 else question$replicates
      batch$memories <- lapply(seq_len(count), function(j) new_memory(question$memory))
      batch$strikes <- question$new_strikes
    } else {
      batch$strikes <- Map(with_rows, batch$strikes, question$new_strikes)
    }
    batch
  }

  # The same as rbind, in half the time.
  with_rows <- function(table, rows) {
    longer <- table[c(seq_len(nrow(table)), rep(NA_integer_, nrow(rows))), , drop = FALSE]
    longer[nrow(table) + seq_len(nrow(rows)), ] <- rows
    longer
  }

  # Returns the first replicate's block, or in the vector style the block of all replicates.
  first_block <- function(question, batch) {
    strikes <- batch$strikes
    surveys <- NULL
    if (!question$is_vectorised) {
      strikes <- lapply(strikes, function(table) table[, 1])
      surveys <- structure(question$surveys[[1]], names = question$survey_parts)
    }
    random <- random_numbers(fetch_draws, question$is_vectorised)
    structure(
      c(list(memory = batch$memories[[1]]), strikes, surveys, question$shared, list(random = random)),
      class = c(if (question$replicates == 1) "mse_recording_block", block_class)
    )
  }

  one_by_one <- compiler::cmpfun(options = list(optimize = 3), function(question, batch, block_limit) {
    block <- first_block(question, batch)
    class <- oldClass(block)
    # This loop is most of the cost of a quick SLA, so it finds the parts by their positions.
    values <- unclass(block)
    strikes <- batch$strikes
    rows <- seq_len(nrow(strikes[[1]])) + 0L  # Adding 0 stores the sequence, which is quicker.
    survey_parts <- match(question$survey_parts, names(values))
    surveys <- question$surveys
    seeds <- question$seeds
    memories <- batch$memories
    limits <- numeric(question$replicates)
    for (j in seq_along(limits)) {
      column <<- j
      values[[1]] <- memories[[j]]
      for (k in 1:3) values[[k + 1]] <- strikes[[k]][rows, j]
      values[survey_parts] <- surveys[[j]]
      user$.Random.seed <- seeds[[j]][[1]]
      block <- values
      oldClass(block) <- class
      limit <- block_limit(block)
      check_global_variables()
      if (!is.null(replacement)) memories[[j]] <- replaced_memory(memories[[j]])
      if (!is.numeric(limit) || length(limit) != 1L) {
        refuse("returned ", brief(limit), ", not one number")
      }
      limits[j] <- limit
    }
    batch$memories <- memories
    if (!identical(user$.Random.seed, seeds[[j]][[1]])) parts_read <<- c(parts_read, "R's generator")
    limits
  })

  all_at_once <- function(question, batch, block_limit) {
    seed <- user$.Random.seed
    block <- first_block(question, batch)
    limits <- block_limit(block)
    check_global_variables()
    if (!is.null(replacement)) batch$memories[[1]] <- replaced_memory(batch$memories[[1]])
    if (!identical(seed, user$.Random.seed)) {
      refuse("used R's own random numbers, which would tie its replicates together; in the ",
             "vector style, draw from block$random")
    }
    if (!is.numeric(limits) || length(limits) != question$replicates) {
      refuse("returned ", brief(limits), ", not one number for each replicate; use colSums ",
             "and pmin, not sum and min, so that the replicates stay apart, and do not give ",
             "ifelse a single condition")
    }
    as.double(limits)
  }

  # Returns a function of the block alone, which calls f with these parameters.
  with_values <- function(f, parameters) {
    if (!length(parameters)) return(f)
    parameters <- Map(named_like_default, parameters, names(parameters))
    # The block is passed by name, or R could take a parameter `b` as short for `block`.
    first <- sub("^\\.\\.\\.$", "", names(formals(f))[1])
    arguments <- c(structure(list(quote(block)), names = first), lapply(parameters, enquote))
    as.function(c(alist(block = ), as.call(c(quote(f), arguments))))
  }

  set_limits <- function(question) {
    call_sla <- if (question$is_vectorised) all_at_once else one_by_one
    batch <- batch_for(question)
    list(limits = call_sla(question, batch, with_values(user$block_limit, question$parameters)))
  }

  explain_limit <- function(question) {
    column <<- 1L
    # explain gets the values that block_limit had, its defaults included.
    values_of <- user$block_limit
    wanted <- parameter_names(values_of)
    if (!"..." %in% names(formals(user$explain))) {
      wanted <- intersect(wanted, names(formals(user$explain)))
    }
    body(values_of) <- as.call(c(quote(list), sapply(wanted, as.name, simplify = FALSE)))
    block <- first_block(question, batch_for(question))
    if (!question$is_vectorised) user$.Random.seed <- question$seeds[[1]][[1]]
    values <- with_values(values_of, question$parameters)(block)
    steps <- as.list(with_values(user$explain, values)(block))
    if (sum(nzchar(names(steps))) < length(steps)) {
      refuse("returned ", brief(steps), ", not a list in which every step has a name")
    }
    names(steps) <- if (length(steps)) make.unique(names(steps), sep = " ")
    years <- as.character(block[["survey_years"]])
    is_by_year <- function(step) length(step) == length(years) && setequal(names(step), years)
    steps <- lapply(steps, function(step) if (is_by_year(step)) step[years] else step)
    prefixed("step ", lapply(steps, for_display))
  }

  show_memory <- function(question) {
    memory <- batches[[question$batch]]$memories[[1]]
    if (is.environment(memory)) memory <- as.list(memory, all.names = TRUE, sorted = TRUE)
    else memory <- list("its whole memory" = memory)
    element_names <- lapply(Filter(is_plain, memory), function(value) as.character(names(value)))
    c(prefixed("memory ", lapply(memory, for_display)), prefixed("names ", element_names))
  }

  # Errors and warnings

  # Returns " at mine.R, line 3" for the innermost call that has a place in the user's files.
  place <- function() {
    places <- Filter(Negate(is.null), lapply(sys.calls(), attr, "srcref"))
    if (!length(places)) return(if (is.null(top_line)) "" else sprintf(" at line %d", top_line))
    last <- places[[length(places)]]
    sprintf(" at %s, line %d", basename(attr(last, "srcfile")$filename), last[1])
  }

  # R cuts the text given to stop() or warning() at about 8,000 bytes, but their frame still has it.
  whole_message <- function(condition, signalled_by) {
    text <- paste(conditionMessage(condition), collapse = "\n")
    if (nchar(text, "bytes") < 8000) return(text)
    frame <- Find(function(n) identical(sys.function(n), signalled_by), sys.nframe():1)
    whole <- if (length(frame)) eval(quote(.makeMessage(...)), sys.frame(frame)) else ""
    if (startsWith(whole, substr(text, 1, 1000))) whole else text
  }

  answer <- function(request) {
    column <<- 0L
    parts_read <<- character()
    replacement <<- NULL
    misreadings <<- character()
    warnings <- character()
    failure <- NULL
    work <- switch(
      request, load = load_file, limits = set_limits, explain = explain_limit, memory = show_memory
    )
    values <- tryCatch(
      withCallingHandlers(
        work(read_question()),
        warning = function(w) {
          if (length(warnings) < 20) {
            warnings <<- union(warnings, paste0(place(), ": ", whole_message(w, warning)))
          }
          invokeRestart("muffleWarning")
        },
        error = function(e) failure <<- list(error = whole_message(e, stop), place = place())
      ),
      mse_refusal = function(e) list(refusal = conditionMessage(e)),
      error = function(e) {
        # R calls no handler on the way out of endless recursion.
        if (is.null(failure)) failure <- list(error = conditionMessage(e), place = "")
        c(failure, is_explained = inherits(e, "mse_explained"))
      }
    )
    # A call that failed, or `explain`, may have changed them.
    if (request != "load") restore_global_variables()
    if (is.null(values$error)) {
      warnings <- c(warnings, sprintf("%s. The SLA caught this error and went on", misreadings))
    }
    reply(c(values, list(warnings = warnings, column = column, read = parts_read)))
  }

  repeat {
    request <- next_request()
    answer(request)
  }
})
