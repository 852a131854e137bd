# FaBiSearch's binary search and permutation test on the R package NMF, for timing.
# The R package fabisearch gets its fits from the same call. No block is fitted twice here.
# Usage: Rscript fabisearch.R TABLE RANK MIN_DIST N_RUNS N_REPS

suppressMessages(library(NMF))
arguments <- commandArgs(TRUE)
series <- as.matrix(read.table(arguments[1]))
numbers <- as.integer(arguments[-1])
rank <- numbers[1]
delta <- numbers[2]
n_runs <- numbers[3]
n_reps <- numbers[4]

n_fits <- 0
fit <- function(rows) {
  n_fits <<- n_fits + 1
  deviance(nmf(series[rows, ], rank, "brunet"))
}

known <- new.env()
loss <- function(first, last) {
  key <- paste(first, last)
  if (is.null(known[[key]])) known[[key]] <- min(replicate(n_runs, fit(first:last)))
  known[[key]]
}

locate <- function(a, b) {
  while (b > a) {
    middle <- (a + b) %/% 2
    earlier_is_worse <- loss(a - delta, middle) > loss(middle, 2 * middle - a + delta)
    if (earlier_is_worse) b <- middle else a <- max(middle, a + 1)
  }
  a - (loss(a - delta, a) > loss(a, a + delta))
}

candidates <- function(first, last) {
  if (last - first < 2 * delta) return(c())
  at <- locate(first + delta, last - delta)
  apart <- loss(at - delta + 1, at) + loss(at + 1, at + delta)
  c(candidates(first, at), at[apart < loss(at - delta + 1, at + delta)], candidates(at + 1, last))
}

both_sides <- function(rows, n_before) fit(head(rows, n_before)) + fit(tail(rows, -n_before))

p_value <- function(before, at, after) {
  rows <- (before + 1):after
  observed <- replicate(n_reps, both_sides(rows, at - before))
  shuffled <- replicate(n_reps, both_sides(sample(rows), at - before))
  t.test(observed, shuffled, alternative = "less")$p.value
}

set.seed(0)
invisible(nmf(series, 2, "brunet", maxIter = 10))
seconds <- system.time({
  bounds <- c(0, candidates(1, nrow(series)), nrow(series))
  for (n in seq_len(length(bounds) - 2)) p_value(bounds[n], bounds[n + 1], bounds[n + 2])
})
cat(seconds[["user.self"]] + seconds[["sys.self"]], n_fits, head(bounds[-1], -1), "\n")
