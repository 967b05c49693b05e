needs_python()

data <- line_data()
fit <- lqs(y ~ x + z, data)
new <- data.frame(x = c(0, 12.5, 50), z = c(1, 0, -1))

test_that("textbook flagging gives lm on the rows within the cutoff", {
  textbook <- update(fit, flagging = "textbook", cutoff = 2)
  expect_identical(textbook$outliers, abs(residuals(textbook)) > 2 * textbook$scale[[1]])
  twin <- lm(y ~ x + z, data[!textbook$outliers, ])
  refit <- textbook$reweighted
  expect_equal(coef(refit), coef(twin))
  expect_equal(coef(summary(textbook)), coef(summary(twin)))
  expect_equal(c(sigma(textbook), df.residual(refit), nobs(refit)), c(sigma(twin), df.residual(twin), nobs(twin)))
  expect_equal(vcov(textbook), vcov(twin), ignore_attr = "of")
  expect_equal(confint(textbook, "x", 0.9), confint(twin, "x", 0.9), ignore_attr = "of")
  for (interval in c("none", "confidence", "prediction")) {
    expected <- predict(twin, new, interval = interval, level = 0.8, se.fit = TRUE)
    expect_equal(predict(textbook, new, interval = interval, level = 0.8, se.fit = TRUE), expected)
  }
  expect_equal(predict(refit, new), predict(twin, new))
})

test_that("calibrated flagging keeps the good rows and allows for the trimming", {
  expect_identical(unname(which(fit$outliers)), 1:3)
  twin <- lm(y ~ x + z, data[-(1:3), ])
  expect_equal(coef(fit$reweighted), coef(twin))
  expect_true(all(diag(vcov(fit)) > diag(vcov(twin))))
  expect_match(attr(confint(fit), "of"), "refit on the 27 unflagged rows")
  expect_false(any(update(fit, cutoff = 1000)$outliers))
})

test_that("the classic outliers are found", {
  skip_if_not_installed("robustbase")
  expect_identical(unname(which(lqs(Y ~ ., robustbase::hbk)$outliers)), 1:10)
  expect_true(all(lqs(log.light ~ log.Te, robustbase::starsCYG)$outliers[c(11, 20, 30, 34)]))
})

test_that("intervals survive a regressor far from zero", {
  width <- function(shift) {
    limits <- predict(lqs(data$x + shift, data$y), shift + c(5, 40), interval = "confidence")
    limits[, "upr"] - limits[, "lwr"]
  }
  expect_equal(width(1.7e9), width(0), tolerance = 1e-5)
})

test_that("a level whose rows are all flagged spoils only its own predictions", {
  data$g <- c("a", "a", rep("b", 28))
  data$y[1:3] <- c(100, -100, 3.5)
  grouped <- suppressWarnings(lqs(y ~ x + g, data, flagging = "textbook", bounds = list(gb = c(-1, 1))))
  expect_identical(is.na(coef(grouped$reweighted)), c("(Intercept)" = TRUE, x = FALSE, gb = TRUE))
  limits <- predict(grouped, data.frame(x = 9, g = c("a", "b")), interval = "prediction")
  twin <- lm(y ~ x, data[!grouped$outliers, ])
  expect_true(all(is.na(limits[1, ])))
  expect_equal(limits[2, ], predict(twin, data.frame(x = 9), interval = "prediction")[1, ])
})

test_that("predictions reuse the fitted basis, and match a matrix fit's columns", {
  curved <- lqs(y ~ poly(x, 2), data)
  expect_equal(predict(curved, data[7:9, ]), fitted(curved)[7:9])
  plain <- lqs(data[c("x", "z")], data$y)
  expected <- unname(predict(fit, new))
  expect_equal(predict(plain, new[2:1]), expected)
  expect_equal(predict(plain, unname(as.matrix(new))), expected)
  expect_equal(predict(plain, c(0, 1)), expected[[1]])
  expect_equal(predict(plain), unname(fitted(fit)))
  expect_error(predict(plain, new[1]), "'x', 'z'")
  expect_error(predict(plain, cbind(z = 1, w = 2)), "'x', 'z'")
  expect_error(confint(fit, level = 95), "between 0 and 1")
})

test_that("printouts name the method, the proof and the rows", {
  expect_output(print(fit), "Least trimmed squares.*quantile 17 of 30 rows.*Proved globally optimal")
  expect_output(print(fit$certificate), "Status \"optimal\"")
  expect_output(print(fit$reweighted), "refit on the 27 unflagged rows")
  data$z[[9]] <- NA
  expect_output(print(summary(lqs(y ~ x + z, data))), "Raw coef.*Std. Error.*2.5: 1, 2, 3\n.*missing: 9")
})

test_that("plots draw the data, the line and the flagged rows", {
  line <- lqs(y ~ x, data)
  picture <- drawn(plot(line, main = "Title", xlab = "Mine"))
  expect_equal(picture$C_plotXY[[1]][c("x", "y")], as.list(data[c("x", "y")]))
  expect_setequal(picture$C_text[[2]], c("1", "2", "3"))
  expect_identical(picture$C_title[c(1, 3)], list("Title", "Mine"))
  expect_equal(drawn(plot(fit))$C_plotXY[[1]]$y, unname(fit$std.residuals))
  expect_equal(drawn(plot(fit, "bounds"))$C_plotXY[[1]]$y, fit$certificate$trace$upper_bound)
  expect_error(plot(fit, "fit"), "one regressor")
  picture <- drawn({
    plot(y ~ x, data)
    abline(line)
  })
  expect_equal(unlist(picture$C_abline[1:2]), unname(coef(line)))
})

test_that("broom's generics work", {
  skip_if_not_installed("broom")
  terms <- broom::tidy(fit, conf.int = TRUE)
  expect_s3_class(terms, "tbl_df")
  expect_equal(terms$estimate, unname(coef(fit)))
  expect_equal(terms$refit.conf.low, unname(confint(fit)[, 1]))
  expect_equal(broom::tidy(fit$reweighted)$std.error, unname(sqrt(diag(vcov(fit)))))
  expect_identical(as.list(broom::glance(fit)[c("status", "nobs")]), list(status = "optimal", nobs = 30L))
  expect_identical(which(broom::augment(fit)$.outlier), 1:3)
  expect_equal(broom::augment(fit, newdata = new)$.fitted, unname(predict(fit, new)))
  expect_equal(broom::augment(lqs(data[1:2], data$y))$.resid, unname(residuals(fit)))
  expect_identical(broom::augment(lqs(mpg ~ wt, mtcars))$.rownames, rownames(mtcars))
  padded <- broom::augment(lqs(Ozone ~ Temp, airquality), airquality)
  expect_equal(padded$.fitted + padded$.resid, airquality$Ozone)
})

test_that("geom_smooth draws the raw line, or the refit with its band", {
  skip_if_not_installed("ggplot2")
  line <- lqs(y ~ x, data)
  smooth <- function(...) {
    ggplot2::ggplot(data, ggplot2::aes(x, y)) + ggplot2::geom_smooth(method = pylqs::lqs, formula = y ~ x, ...)
  }
  layer <- expect_silent(ggplot2::layer_data(smooth(se = FALSE)))
  expect_equal(layer$y, unname(predict(line, layer)))
  banded <- ggplot2::layer_data(smooth(method.args = list(method = "lts")))
  expect_equal(banded$ymax, unname(predict(line, banded, interval = "confidence")[, "upr"]))
})

test_that("predict gives identical numbers with and without the fit's own data", {
  for (formula in c(dist ~ speed, log(dist) ~ poly(speed, 3), dist ~ scale(speed) + cut(speed, 2) + offset(speed))) {
    own <- lqs(formula, cars, model = length(formula[[2]]) == 1)
    expect_identical(predict(own), predict(own, cars))
    expect_identical(predict(own), fitted(own))
    expect_identical(predict(own$reweighted), predict(own$reweighted, cars))
    expect_identical(predict(own, interval = "prediction"), predict(own, cars, interval = "prediction"))
  }
  plain <- lqs(stack.x, setNames(stack.loss, letters[1:21]))
  expect_identical(predict(plain), predict(plain, stack.x))
})
