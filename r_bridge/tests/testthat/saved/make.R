# Writes fits-0.1.0.rds: fits as users saved them, and what each method answered then. Run it in this folder with
# release 0.1.0 of both packages. The tests read `saved_answers` from here, to ask the same of today's package.

saved_answers <- function(fit, newdata) {
  refit <- fit$reweighted
  list(
    coef = coef(fit), fitted = fitted(fit), residuals = residuals(fit), nobs = nobs(fit), sigma = sigma(fit),
    vcov = vcov(fit), confint = confint(fit, level = 0.9), table = coef(summary(fit)),
    matrix = model.matrix(fit)[, ], frame = if (!is.null(fit$terms)) model.frame(fit),
    formula = if (!is.null(fit$terms)) formula(fit),
    own = predict(fit), new = predict(fit, newdata), limits = predict(fit, interval = "confidence"),
    new_limits = predict(fit, newdata, interval = "prediction", se.fit = TRUE),
    refit = list(
      coef(refit), fitted(refit), residuals(refit), nobs(refit), sigma(refit), df.residual(refit), vcov(refit),
      confint(refit), coef(summary(refit)), predict(refit), predict(refit, newdata, interval = "confidence")
    ),
    broom = lapply(
      list(broom::tidy(fit, conf.int = TRUE), broom::tidy(refit), broom::glance(fit), broom::augment(fit)), as.list
    )
  )
}

if (sys.nframe() == 0L) {
  library(pylqs)
  stopifnot(packageVersion("pylqs") == "0.1.0")
  cases <- list(
    factors = list(
      lqs(breaks ~ wool + tension, warpbreaks, method = "lqs", contrasts = list(tension = "contr.sum")),
      warpbreaks[c(1, 20, 50), ]
    ),
    matrix = list(lqs(stack.x, stack.loss, quantile = 13), stack.x[1:3, ]),
    S = list(lqs(mpg ~ poly(wt, 2), mtcars, method = "S", k0 = 2), mtcars[1:3, ]),
    constrained = list(
      lqs(stack.loss ~ ., stackloss, constraints = "Air.Flow <= 0.5", bounds = list(Acid.Conc. = c(0, Inf))),
      stackloss[1:3, ]
    ),
    frameless = list(
      lmsreg(Ozone ~ Temp + offset(Wind), airquality, na.action = na.exclude, model = FALSE, flagging = "textbook"),
      airquality[1:3, ]
    )
  )
  saved <- lapply(cases, function(case) {
    list(fit = case[[1]], newdata = case[[2]], answers = saved_answers(case[[1]], case[[2]]))
  })
  saveRDS(saved, "fits-0.1.0.rds", compress = "xz")
}
