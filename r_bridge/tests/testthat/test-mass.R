needs_python()
skip_if_not_installed("MASS")

test_that("MASS's arguments are all there, in order, with their defaults", {
  for (class in c("formula", "default")) {
    theirs <- as.list(formals(getS3method("lqs", class, envir = asNamespace("MASS"))))
    ours <- as.list(formals(getS3method("lqs", class, envir = asNamespace("pylqs"))))
    expect_identical(ours[seq_along(theirs)], theirs)
  }
})

test_that("MASS's fields are all there, and the descriptive ones are the same", {
  data <- transform(warpbreaks, breaks = replace(breaks, 3, NA))
  arguments <- list(breaks ~ wool + tension, data, na.action = na.exclude, x.ret = TRUE, y.ret = TRUE)
  ours <- do.call(pylqs::lqs, arguments)
  theirs <- do.call(MASS::lqs, arguments)
  expect_s3_class(theirs, "lqs", exact = TRUE)
  expect_identical(setdiff(names(theirs), names(ours)), character())
  for (field in c("terms", "xlevels", "contrasts", "na.action", "model", "x", "y")) {
    expect_equal(ours[[field]], theirs[[field]])
  }
  for (field in c("crit", "sing", "coefficients", "bestone", "fitted.values", "residuals", "scale")) {
    expect_identical(lapply(ours[[field]], typeof), lapply(theirs[[field]], typeof))
  }
  expect_lte(ours$crit, theirs$crit * (1 + 1e-6))
})

test_that("the sampling solver reproduces MASS's exhaustive search", {
  for (method in c("lts", "lqs", "lms", "S")) {
    ours <- pylqs::lqs(stack.x, stack.loss, method = method, nsamp = "exact", solver = "progress")
    theirs <- MASS::lqs(stack.x, stack.loss, method = method, nsamp = "exact")
    expect_equal(ours[c("crit", "scale")], theirs[c("crit", "scale")], tolerance = 1e-4)
    expect_identical(ours$sing, theirs$sing)
  }
  own_ones <- list(cbind(1, stack.x), stack.loss, intercept = FALSE, nsamp = "exact")
  expect_equal(do.call(pylqs::lqs, c(own_ones, solver = "progress"))$crit, do.call(MASS::lqs, own_ones)$crit)
})

test_that("a fit starts rlm", {
  data <- line_data()
  data$x[1:3] <- 200
  fit <- pylqs::lqs(y ~ x, data, method = "S")
  from <- function(init) coef(MASS::rlm(y ~ x, data, psi = MASS::psi.bisquare, init = init))
  expect_equal(from(fit), from(coef(fit)))
  expect_equal(from(fit)[["x"]], 0.5, tolerance = 0.1)
})

test_that("dispatch is right with MASS absent, attached after, or attached before", {
  output <- run_r(quote({
    check <- function() {
      ours <- pylqs::lmsreg(dist ~ speed, cars)
      stopifnot(
        inherits(update(ours, subset = -1), "pylqs"), inherits(pylqs::lqs(cars[1], cars$dist), "pylqs"),
        any(grepl("Proved", capture.output(ours))), is.matrix(predict(ours, cars, interval = "prediction"))
      )
      if (isNamespaceLoaded("MASS")) {
        theirs <- MASS::lqs(dist ~ speed, cars)
        stopifnot(
          identical(class(theirs), "lqs"), identical(class(MASS::lqs(cars[1], cars$dist)), "lqs"),
          !any(grepl("Proved", capture.output(theirs))), all.equal(predict(theirs, cars), fitted(theirs))
        )
      }
      cat(class(lqs(dist ~ speed, cars))[[1]], "\n", sep = "")
    }
    library(pylqs)
    check()
    library(MASS, warn.conflicts = FALSE)
    check()
    detach("package:pylqs", unload = TRUE)
    library(pylqs, warn.conflicts = FALSE)
    check()
  }))
  expect_identical(output, c("pylqs", "lqs", "pylqs"))
})
