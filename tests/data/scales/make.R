# Stores MASS's coefficients and scales in mass.json. Run from this folder: Rscript make.R
cases <- list(
  list("stackloss", "stack.loss ~ .", c(12, 13, 17, 20)),
  list("starsCYG", "log.light ~ log.Te", c(25, 40, 46)),
  list("starsCYG", "log.light ~ 1", c(24, 30)),
  list("starsCYG", "log.light ~ log.Te - 1", 24),
  list("wood", "y ~ .", c(13, 16)),
  list("hbk", "Y ~ .", c(40, 65, 74)),
  list("warpbreaks", "breaks ~ wool", c(28, 45)),
  list("quakes", "mag ~ stations + depth", c(502, 990, 999))
)
fits <- list()
for (case in cases) {
  data <- read.csv(file.path("..", paste0(case[[1]], ".csv")))
  for (method in c("lqs", "lms", "lts", "S")) {
    for (quantile in if (method %in% c("lqs", "lts")) case[[3]] else NA) {
      set.seed(1)
      options <- if (is.na(quantile)) list() else list(quantile = quantile)
      fit <- do.call(MASS::lqs, c(list(as.formula(case[[2]]), data, method = method), options))
      fits[[length(fits) + 1]] <- list(
        data = case[[1]], formula = case[[2]], method = method, quantile = quantile,
        coef = I(unname(fit$coefficients)), crit = unname(fit$crit), scale = I(unname(fit$scale))
      )
    }
  }
}
made_by <- sprintf("R %s, MASS %s", getRversion(), packageVersion("MASS"))
lines <- vapply(fits, jsonlite::toJSON, "", auto_unbox = TRUE, digits = I(17), na = "null")
writeLines(c(sprintf('{"made_by": "%s", "fits": [', made_by), paste(lines, collapse = ",\n"), "]}"), "mass.json")
