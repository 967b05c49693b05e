# A factor's levels are solved one at a time, however R codes them.
needs_python()

set.seed(1)
panel <- data.frame(g = gl(30, 6), x = rnorm(180))
panel$y <- rnorm(30, sd = 5)[panel$g] + panel$x + rnorm(180) + 20 * (runif(180) < 0.1)
codings <- list("contr.treatment", "contr.SAS", "contr.sum", "contr.helmert", "contr.poly", matrix(rnorm(30 * 29), 30))

expect_one_optimum <- function(fits) {
  for (fit in fits) {
    expect_identical(fit$certificate[c("status", "solver")], list(status = "optimal", solver = "blocks"))
    expect_equal(fit$objective, fits[[1]]$objective, tolerance = 1e-5)
  }
}

test_that("fixed effects are proved by blocks under any contrasts", {
  fit <- function(formula, ...) suppressWarnings(lqs(formula, panel, time_limit = 60, ...))
  expect_one_optimum(c(
    lapply(codings, function(coding) fit(y ~ x + g, contrasts = list(g = coding))),
    list(fit(y ~ 0 + g + x), fit(y ~ ordered(g) + x), fit(y ~ as.character(g) + x))
  ))
})

# Helmert and polynomial contrasts round their products with x, so that the levels are no longer exactly apart.
test_that("so is a line for each level, where its columns are exact", {
  few <- transform(panel, g = gl(6, 30))
  fit <- function(formula, ...) suppressWarnings(lqs(formula, few, time_limit = 60, ...))
  expect_one_optimum(c(
    lapply(codings[1:3], function(coding) fit(y ~ x * g, contrasts = list(g = coding))),
    list(fit(y ~ g / x), fit(y ~ ordered(g) / x))
  ))
})
