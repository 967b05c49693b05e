needs_python()

test_that("the known optimum of stackloss is certified", {
  fit <- lqs(stack.loss ~ ., stackloss, quantile = 13)
  expect_s3_class(fit, c("pylqs", "lqs"), exact = TRUE)
  expect_equal(fit$crit, 2.932391246, tolerance = 1e-6)
  expect_identical(fit$certificate[c("status", "scope")], list(status = "optimal", scope = "global"))
  expect_lte(fit$certificate$gap, 1e-6)
  expect_lte(fit$certificate$lower_bound, fit$objective)
  expect_identical(tail(fit$certificate$trace$upper_bound, 1), fit$objective)
})

test_that("each method has MASS's quantile, and a criterion that its coefficients reach", {
  quantiles <- c(lts = 12L, lqs = 13L, lms = 11L, S = NA)
  for (method in names(quantiles)) {
    fit <- lqs(stack.loss ~ ., stackloss, method = method)
    residuals <- stack.loss - drop(cbind(1, stack.x) %*% coef(fit))
    expect_identical(fit$quantile, quantiles[[method]])
    expect_equal(unname(residuals(fit)), residuals)
    expect_equal(predict(fit, stackloss), fitted(fit))
    expect_equal(fit$crit, criterion(residuals, method, fit$quantile, 4))
    expect_length(fit$scale, if (method == "S") 1 else 2)
  }
  expect_identical(lqs(stack.x, stack.loss)$method, "lts")
})

test_that("the matrix interface takes what callers give it", {
  expected <- unname(coef(lqs(stack.loss ~ ., stackloss)))
  whole <- stack.x
  storage.mode(whole) <- "integer"
  for (x in list(stack.x, whole, stackloss[1:3], ts(stack.x))) {
    expect_equal(unname(lqs(x, stack.loss)$coef), expected)
  }
  expect_equal(unname(lqs(stack.x, stackloss[4])$coef), expected)
  expect_equal(unname(lqs(cbind(1, stack.x), stack.loss, intercept = FALSE, nsamp = 200)$coef), expected)
  expect_named(lqs(unname(stack.x), stack.loss, FALSE, "S", k0 = 1.548)$coef, c("X1", "X2", "X3"))
  expect_named(lqs(cars$speed, cars$dist)$coef, c("(Intercept)", "cars$speed"))
  expect_named(lqs(as.matrix(mtcars["wt"]), mtcars$mpg)$res, rownames(mtcars))

  ones <- lqs(rep(1, 21), stack.loss, intercept = FALSE)
  windows <- embed(sort(stack.loss), 11)
  expect_equal(ones$crit, min(rowSums((windows - rowMeans(windows))^2)))
  expect_equal(lqs(stack.loss ~ 1)$crit, ones$crit)

  series <- lqs(time(Nile), Nile)
  expect_identical(tsp(residuals(series)), tsp(Nile))
  expect_equal(fitted(series) + residuals(series), Nile)
  expect_equal(lqs(Nile ~ time(Nile))$crit, series$crit)
})

test_that("bestone is the nearest rows that determine the coefficients", {
  fit <- lqs(y ~ x + z, line_data())
  expect_identical(fit$bestone, sort(order(abs(fit$residuals))[1:3]))
  grouped <- lqs(breaks ~ wool + tension, warpbreaks, method = "lqs")
  expect_identical(qr(model.matrix(grouped)[grouped$bestone, ])$rank, 4L)
})

test_that("subset, contrasts and the kept parts work as in lm", {
  fit <- lqs(
    breaks ~ tension, warpbreaks,
    subset = tension != "M", contrasts = list(tension = "contr.sum"), model = FALSE, x.ret = TRUE, y.ret = TRUE
  )
  twin <- lm(breaks ~ tension, warpbreaks, subset = tension != "M", contrasts = list(tension = "contr.sum"))
  expect_null(fit[["model"]])
  expect_equal(fit$x, model.matrix(twin)[, -1, drop = FALSE])
  expect_equal(fit$y, model.response(model.frame(twin)))
  expect_identical(fit[c("xlevels", "contrasts")], twin[c("xlevels", "contrasts")])
  expect_equal(model.frame(fit), model.frame(twin))
  expect_equal(predict(fit, data.frame(tension = "H")), c("1" = coef(fit)[[1]] - coef(fit)[[2]]))
  expect_error(predict(fit, data.frame(tension = "M")), "tension.*new level")
  expect_equal(lqs(dist ~ speed, cars, method = "model.frame"), model.frame(dist ~ speed, cars))
})

test_that("missing values are dropped, or padded with na.exclude", {
  expect_type(airquality$Ozone, "integer")
  absent <- is.na(airquality$Ozone)
  fit <- lqs(Ozone ~ Temp, airquality, na.action = na.exclude)
  expect_equal(coef(fit), coef(lqs(Ozone ~ Temp, airquality[!absent, ])))
  expect_identical(nobs(fit), sum(!absent))
  for (values in list(fitted(fit), residuals(fit), predict(fit), predict(fit, interval = "conf")[, "lwr"])) {
    expect_identical(unname(is.na(values)), absent)
  }
  expect_length(residuals(lqs(Ozone ~ Temp, airquality)), sum(!absent))
  expect_identical(unname(is.na(predict(fit, data.frame(Temp = c(70, NA))))), c(FALSE, TRUE))
  expect_error(lqs(Ozone ~ Temp, airquality, na.action = na.fail), "missing values")
})

test_that("offsets are in the fitted values and the predictions", {
  data <- line_data()
  plain <- lqs(I(y - 3 * z) ~ x, data)
  for (fit in list(lqs(y ~ x + offset(3 * z), data), lqs(y ~ x, data, offset = 3 * z))) {
    expect_equal(coef(fit), coef(plain))
    expect_equal(unname(fitted(fit) + residuals(fit)), data$y)
    expect_equal(predict(fit, data[5:9, ]), fitted(fit)[5:9])
    expect_equal(predict(fit$reweighted, data), fitted(fit$reweighted))
    expect_equal(predict(fit, interval = "pred"), predict(plain, data, interval = "pred") + 3 * data$z)
  }
})

test_that("tibbles, lists, environments and any order of arguments give the same fit", {
  skip_if_not_installed("tibble")
  expected <- coef(lqs(dist ~ speed, cars))
  forward <- function(...) lqs(...)
  forward_lts <- function(...) ltsreg(...)
  fits <- list(
    lqs(dist ~ speed, tibble::as_tibble(cars)), lqs(dist ~ speed, as.list(cars)), lqs(dist ~ speed, list2env(cars)),
    with(cars, lqs(dist ~ speed)), lqs(data = cars, formula = dist ~ speed), lqs(data = cars, dist ~ speed),
    do.call(lqs, list(dist ~ speed, cars)), forward(dist ~ speed, cars, subset = speed > 0),
    ltsreg(dist ~ speed, cars, subset = speed > 0), lapply(list(dist ~ speed), ltsreg, data = cars)[[1]],
    lqs(tibble::as_tibble(cars)[1], cars$dist), forward_lts(dist ~ speed, cars, subset = speed > 0)
  )
  for (fit in fits) expect_equal(coef(fit), expected)
})

test_that("update refits formula, matrix and wrapper calls", {
  fit <- lmsreg(stack.loss ~ ., data = stackloss)
  smaller <- update(fit, . ~ . - Acid.Conc.)
  expect_identical(formula(smaller), stack.loss ~ Air.Flow + Water.Temp)
  expect_identical(smaller$method, "lms")
  expect_equal(coef(smaller), coef(lqs(stack.loss ~ Air.Flow + Water.Temp, stackloss, method = "lms")))
  expect_identical(update(ltsreg(stack.x, stack.loss), quantile = 15)$quantile, 15L)
})

test_that("a fit leaves R's random numbers alone, and takes either kind of seed", {
  set.seed(1)
  state <- .Random.seed
  sampled <- function(seed) lqs(stack.x, stack.loss, solver = "progress", nsamp = 20, seed = seed)$bestone
  expect_identical(sampled(state), sampled(state))
  expect_gt(length(unique(lapply(1:4, sampled))), 1)
  expect_identical(.Random.seed, state)
})

test_that("controls arrive directly, abbreviated or in a list", {
  sing <- function(...) lqs(stack.loss ~ ., stackloss, solver = "progress", ...)$sing
  expect_match(sing(ns = 30), "of size 4 out of 30$")
  expect_match(sing(control = list(psamp = NA, nsamp = 40, adjust = TRUE)), "of size 4 out of 40$")
  expect_match(sing(control = list(nsamp = 40), psamp = 6), "of size 6 out of 40$")
  expect_warning(small <- sing(psamp = 2, nsamp = 10.7), "raised to 4")
  expect_match(small, "of size 4 out of 10$")
  expect_identical(lqs(stack.x, stack.loss, quantile = 0.75 * 21)$quantile, 15L)
  expect_identical(lqs(stack.x, stack.loss, quantile = 0.75)$quantile, 16L)
})

test_that("constraints, bounds and l1_bound hold, however they are spelled", {
  fit <- function(...) lqs(stack.loss ~ ., stackloss, method = "lqs", ...)
  text <- fit(constraints = "Air.Flow <= 0.5")
  expect_identical(text$certificate$status, "optimal")
  expect_lte(coef(text)[["Air.Flow"]], 0.5 + 1e-8)
  expect_gt(text$objective, 1.01 * fit()$objective)
  shuffled <- cbind(Air.Flow = 1, Water.Temp = 0, Acid.Conc. = 0, "(Intercept)" = 0)
  for (other in list(
    fit(constraints = list(A = c(0, 1, 0, 0), b = 0.5)), fit(constraints = list(shuffled, 0.5)),
    fit(constraints = list(rbind(c(0, 1, 0, 0), c(0, 0, 1, 0)), c(0.5, 99))),
    fit(bounds = list(Air.Flow = c(NA, 0.5))), fit(bounds = list(Air.Flow = c(-Inf, 0.5)))
  )) {
    expect_equal(other$objective, text$objective, tolerance = 1e-5)
  }
  expect_false(text$reweighted$feasible)
  expect_output(print(summary(text)), "does not impose the constraints")

  both <- coef(fit(constraints = c("Air.Flow + Water.Temp = 1", "(Intercept) >= -30")))
  expect_equal(both[[2]] + both[[3]], 1)
  expect_gte(both[[1]], -30 - 1e-7)
  expect_lte(sum(abs(coef(fit(l1_bound = 0.6))[-1])), 0.6 + 1e-8)
  expect_error(fit(constraints = c("Air.Flow >= 1", "Air.Flow <= 0")), "infeasible", class = "pylqs_error")
})

test_that("odd column names stay text", {
  data <- line_data()
  names(data) <- c("my col", "'); stop(\"run\") #\u00f6", "y")
  skip_if_not(l10n_info()$`UTF-8`)
  fit <- lqs(y ~ ., data, constraints = "`my col` <= 0.4", bounds = setNames(list(c(1, 2)), names(data)[[2]]))
  expect_named(coef(fit), names(coef(lm(y ~ ., data))))
  expect_lte(coef(fit)[[2]], 0.4 + 1e-8)
  expect_gte(coef(fit)[[3]], 1 - 1e-8)
  expect_equal(predict(fit, data), fitted(fit))
})

test_that("an exact fit has scale 0 and flags the rows off it", {
  fit <- expect_silent(lqs(1:10, c(2 * (1:8), 50, 60), method = "S"))
  expect_identical(c(fit$crit, fit$scale), c(0, 0))
  expect_identical(which(fit$outliers), 9:10)
  expect_output(print(summary(fit)), "9, 10")
  expect_true("C_text" %in% names(drawn(plot(fit, "residuals"))))
})
