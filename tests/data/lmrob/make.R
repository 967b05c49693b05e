# Writes fits.json: lmrob's default fit of robustbase's regression data, run to a tight tolerance.
# Run it in this folder. The help page of each data set gives its source.
library(robustbase)
models <- list(
  aircraft = Y ~ ., airmay = Y ~ ., cloud = CloudPoint ~ ., coleman = Y ~ ., delivery = delTime ~ .,
  education = Y ~ X1 + X2 + X3, hbk = Y ~ ., heart = clength ~ ., kootenay = Newgate ~ ., lactic = Y ~ .,
  pension = Reserves ~ ., phosphor = plant ~ ., pilot = Y ~ ., salinity = Y ~ ., starsCYG = log.light ~ .,
  telef = Calls ~ ., wood = y ~ .
)
control <- lmrob.control(refine.tol = 1e-11, rel.tol = 1e-11, k.max = 5000, max.it = 5000, nResample = 3000)
set.seed(1)
fits <- Map(function(name, formula) {
  data(list = name, envir = environment())
  fit <- lmrob(formula, get(name), control = control)
  list(
    x = unname(model.matrix(fit)[, -1, drop = FALSE]), y = unname(model.response(fit$model)),
    start = unname(coef(fit$init.S)), scale = fit$scale, coef = unname(coef(fit)),
    errors = unname(sqrt(diag(vcov(fit)))), weights = unname(fit$rweights)
  )
}, names(models), models)
jsonlite::write_json(fits, "fits.json", digits = I(12), auto_unbox = TRUE)
