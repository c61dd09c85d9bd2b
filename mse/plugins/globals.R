# Guards the user's global variables. server.R loads this file into its own environment.
#
# All replicates share the global variables, so a value that one call assigned with <<- would reach
# another replicate. The variables are compared after each call, and are not locked, because the
# user's own tryCatch() would hide the error that a lock gives.

# The variables as the user's file left them, and as they should be at the end of the present call.
loaded_globals <- expected_globals <- NULL

global_variables <- function() {
  variables <- as.list.environment(user, all.names = TRUE)
  variables[[".Random.seed"]] <- NULL
  variables
}

guard_global_variables <- function() {
  if (!exists(".Random.seed", user)) set.seed(1)
  loaded_globals <<- expected_globals <<- global_variables()
  let_define_globals("source", list(baseenv()))
  attached <- lapply(intersect("package:utils", search()), as.environment)
  let_define_globals("data", c(asNamespace("utils"), attached))
}

# source() and data() define global variables as usual, but only until block_limit returns.
let_define_globals <- function(name, homes) {
  for (home in homes) {
    f <- home[[name]]
    body(f) <- as.call(list(defining_globals, body(f)))
    unlockBinding(name, home)
    assign(name, f, home)
    lockBinding(name, home)
  }
}

has_defined_globals <- FALSE
defining_globals <- function(code) {
  changed_before <<- union(changed_before, changed_globals())
  has_defined_globals <<- TRUE
  on.exit(expected_globals <<- global_variables())
  code
}
changed_before <- character()

changed_globals <- function() {
  now <- global_variables()
  is_changed <- function(name) !identical(now[name], expected_globals[name])
  Filter(is_changed, union(names(now), names(expected_globals)))
}

check_global_variables <- compiler::cmpfun(function() {
  if (!has_defined_globals && identical(global_variables(), expected_globals)) return()
  changed <- union(changed_before, changed_globals())
  restore_global_variables()
  if (length(changed)) {
    refuse("assigned to the global variable ", changed[1], "; keep state in block$memory, since ",
           "a global variable is shared by all replicates")
  }
})

restore_global_variables <- function() {
  rm(list = setdiff(names(global_variables()), names(loaded_globals)), envir = user)
  list2env(loaded_globals, user)
  expected_globals <<- global_variables()
  has_defined_globals <<- FALSE
  changed_before <<- character()
}
