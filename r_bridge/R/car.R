# Methods for car and lmtest. Their defaults pair coef() with vcov(), which for a fit describe different estimates,
# so each method here hands them the refit.

Anova.pylqs <- function(mod, ...) car::Anova(refit_of(mod), ...)

Anova.pylqs_refit <- function(mod, type = "II", test.statistic = "F", ...) {
  terms_of(mod)
  # car would take an undetermined coefficient to be zero.
  check_determined(mod, "Use anova(), which tests what they do determine.")
  check_no_white_adjust(...)
  table <- default_of_car("Anova")(mod, type = type, test.statistic = test.statistic, ...)
  attr(table, "heading") <- c(attr(table, "heading"), sprintf("Wald tests in %s", describe_refit(mod)))
  table
}

linearHypothesis.pylqs <- function(model, ...) car::linearHypothesis(refit_of(model), ...)

linearHypothesis.pylqs_refit <- function(model, hypothesis.matrix, rhs = NULL, test = "F", ...) {
  check_no_white_adjust(...)
  default_of_car("linearHypothesis")(model, hypothesis.matrix, rhs = rhs, test = test, ...)
}

# NextMethod() would pass an argument twice if the caller gave it by position.
default_of_car <- function(generic) utils::getS3method(generic, "default", envir = asNamespace("car"))

# car's methods for other classes than lm ignore this argument without a word.
check_no_white_adjust <- function(..., white.adjust = FALSE) {
  if (!isFALSE(white.adjust)) {
    refuse("'white.adjust' is only for lm. Fit with cov_type = \"HC3\", or give vcov. = sandwich::vcovHC.")
  }
}

deltaMethod.pylqs <- function(object, ..., envir = parent.frame()) {
  car::deltaMethod(refit_of(object), ..., envir = envir)
}

Confint.pylqs <- function(object, ...) car::Confint(refit_of(object), ...)

vif.pylqs <- function(mod, ...) car::vif(refit_of(mod), ...)

confidenceEllipse.pylqs <- function(model, ...) car::confidenceEllipse(refit_of(model), ...)

Boot.pylqs_refit <- function(object, ...) refuse_bootstrap()

refuse_bootstrap <- function() {
  refuse(paste(
    "This bootstrap would resample the raw coefficients, not those that the tests use.",
    "Use cov_type, or boot::boot() on coef(lqs(...)$reweighted)."
  ))
}

coeftest.pylqs <- function(x, vcov. = NULL, df = NULL, ...) {
  refit <- refit_of(x)
  table <- lmtest::coeftest(refit, vcov. = vcov., df = df, ...)
  attr(table, "method") <- paste(attr(table, "method"), "in", describe_refit(refit))
  table
}

coefci.pylqs <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  lmtest::coefci(refit_of(x), parm = parm, level = level, vcov. = vcov., df = df, ...)
}

waldtest.pylqs <- function(object, ...) {
  refuse("Each fit flags its own rows, which waldtest() cannot allow for. Use anova(smaller, larger), a Wald test.")
}

waldtest.pylqs_refit <- waldtest.pylqs
