# What a fit says about data on which the usual inference misleads.
needs_python()

summary_of <- function(fit) gsub("\\s+", " ", paste(capture.output(summary(fit)), collapse = " "))

test_that("the summary says which coefficients to report, and when the variances look unequal", {
  set.seed(1)
  data <- data.frame(dose = runif(200, 1, 20))
  data$y <- data$dose * (1 + rnorm(200) / 10)
  text <- summary_of(lqs(y ~ dose, data))
  expect_match(text, "Report the refit's coefficients")
  expect_match(text, "variances look unequal.*dose.*weights.*cov_type")
  expect_false(grepl("unequal", summary_of(lqs(y ~ dose, data, weights = 1 / dose^2))))
})

test_that("an exact fit from tied responses warns, and the remedy works", {
  set.seed(1)
  data <- data.frame(x = rnorm(200))
  data$y <- pmax(round(0.5 + 0.8 * data$x + rnorm(200), 1), 1)
  count <- sum(data$y == 1)
  expect_warning(fit <- lqs(y ~ x, data), paste("tied responses.*quantile above", count), class = "pylqs_warning")
  expect_match(summary_of(fit), "tied responses")
  expect_true(all(coef(summary(update(fit, quantile = 0.9)))["x", 1:2] > 0))
})

test_that("a level's majority decides, and a level without one is named under any contrasts", {
  set.seed(1)
  data <- data.frame(site = rep(c("<level 2>", letters[2:8]), each = 4), x = rnorm(32), row.names = 101:132)
  data$y <- data$x + rnorm(32) + 100 * (1:32 %in% c(3, 4, 9))
  for (coding in c("contr.treatment", "contr.sum", "contr.helmert")) {
    messages <- capture_warnings(fit <- lqs(y ~ x + site, data, contrasts = list(site = coding), weights = 1:32 < 32))
    expect_match(messages, "in: site = <level 2> (rows 101, 102, 103, 104).", fixed = TRUE, all = FALSE)
    expect_identical(unname(fit$outliers[9:12]), c(TRUE, FALSE, FALSE, FALSE))
    expect_match(summary_of(fit), "site = <level 2>")
  }
  dummies <- model.matrix(~ x + site - 1, data)
  expect_match(capture_warnings(lqs(dummies, data$y, intercept = FALSE)), "site<level 2> = 1 \\(rows 101", all = FALSE)
})
