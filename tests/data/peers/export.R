# Writes robustbase's model matrices, and MASS's exhaustive resampling on the small ones, as JSON on stdout.
models <- list(
  aircraft = Y ~ ., airmay = Y ~ ., alcohol = logSolubility ~ ., ambientNOxCH = log(ad) ~ log(ba) + log(ef),
  Animals2 = log(brain) ~ log(body), biomassTill = Biomass ~ DVS + Tillage, bushfire = V5 ~ .,
  carrots = I(success / total) ~ logdose + block, cloud = CloudPoint ~ ., coleman = Y ~ ., condroz = log(Ca) ~ pH,
  CrohnD = nrAdvE ~ BMI + height + country + sex + age + weight + treat, delivery = delTime ~ .,
  education = Y ~ X1 + X2 + X3, epilepsy = Ysum ~ Age10 + Base4 * Trt, exAM = y ~ x,
  foodstamp = participation ~ tenancy + suppl.income + log(1 + income), hbk = Y ~ ., heart = clength ~ .,
  kootenay = Newgate ~ Libby, lactic = Y ~ X, milk = X4 ~ ., NOxEmissions = LNOx ~ LNOxEm + sqrtWS,
  pension = Reserves ~ Income, phosphor = plant ~ ., pilot = Y ~ X, possumDiv = Diversity ~ .,
  pulpfiber = Y1 ~ X1 + X2 + X3 + X4, radarImage = Band.1 ~ Band.2 + Band.3, salinity = Y ~ ., SiegelsEx = y ~ x,
  starsCYG = log.light ~ log.Te, steamUse = Steam ~ ., telef = Calls ~ Year, toxicity = toxicity ~ .,
  vaso = Y ~ log(Volume) + log(Rate), wagnerGrowth = y ~ ., wood = y ~ ., stackloss = stack.loss ~ .
)
library(robustbase)

exhaustive <- function(x, y) {
  p <- ncol(x)
  controls <- list(
    list(intercept = TRUE, adjust = TRUE, psamp = p), list(intercept = TRUE, adjust = FALSE, psamp = p),
    list(intercept = TRUE, adjust = TRUE, psamp = p + 1), list(intercept = FALSE, adjust = TRUE, psamp = p - 1)
  )
  answers <- list()
  for (control in controls) {
    if (choose(nrow(x), control$psamp) > 25000) next
    for (method in c("lqs", "lms", "lts", "S")) {
      arguments <- c(list(x[, -1, drop = FALSE], y, method = method, nsamp = "exact"), control)
      fit <- tryCatch(do.call(MASS::lqs, arguments), error = function(error) NULL)
      if (is.null(fit)) next
      answers[[length(answers) + 1]] <- c(control, list(
        method = method, crit = fit$crit, scale = I(fit$scale), coef = I(unname(fit$coefficients)),
        n_singular = as.integer(sub(" .*", "", fit$sing)), best_subset = I(fit$bestone - 1)
      ))
    }
  }
  answers
}

export <- function(name) {
  frame <- model.frame(models[[name]], get(name))
  x <- model.matrix(models[[name]], frame)
  y <- as.double(model.response(frame))
  list(
    formula = deparse1(models[[name]]), table = sprintf("%a", t(cbind(y, x[, -1]))), n = nrow(x),
    exhaustive = if (nrow(x) <= 50) exhaustive(x, y) else list()
  )
}
cat(jsonlite::toJSON(sapply(names(models), export, simplify = FALSE), auto_unbox = TRUE, digits = 13))
