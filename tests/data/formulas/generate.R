# Writes frame.csv and answers.json: what R's model.matrix gives for each formula, on the data of the fit and
# on new data. Run it in this folder: Rscript generate.R
library(splines)

set.seed(1)
n <- 44
number <- function(values) round(values, 2)
frame <- data.frame(
  y = number(rexp(n) + 1), x = number(runif(n, 1, 9)), z = number(rnorm(n)), w = number(runif(n, 0.1, 0.9)),
  k = sample(rep(1:4, length.out = n)), a = rep(c("p", "q", "r"), length.out = n),
  b = rep(c("u", "v"), length.out = n), e = rep(rep(c("m", "n"), each = 6), length.out = n),
  o = sample(rep(c("low", "mid", "high"), length.out = n)), flag = runif(n) > 0.5, gap = number(rnorm(n)),
  holes = rep(c("s", "t"), each = 2, length.out = n)
)
frame$gap[c(3, 17, 42)] <- NA
frame$holes[c(5, 43)] <- NA
odd <- c("Air.Flow", "Acid.Conc.", "my col", "lambda", "class", "C", "I", "gr\u00f6\u00dfe", "2020", "a+b", ".h")
for (name in odd) frame[[name]] <- number(runif(n, 1, 2))
frame$x[c(41, 44)] <- c(0.5, 9.5) # New data reaches past the range of the fit.
write.csv(frame, "frame.csv", row.names = FALSE, fileEncoding = "UTF-8")
frame$o <- factor(frame$o, c("low", "mid", "high"), ordered = TRUE)
for (name in c("a", "b", "e", "holes")) frame[[name]] <- factor(frame[[name]])
fitting <- 1:38

case <- function(formula, columns = names(frame), contrasts = NULL, subset = NULL) {
  list(formula = formula, columns = columns, contrasts = contrasts, subset = subset)
}
few <- c("x", "y", "z", "a")
cases <- c(
  lapply(c(
    "y ~ .", "y ~ . - z", "y ~ .^2", "log(y) ~ .", "y ~ . - 1", "y ~ z + .", "y ~ (. - a)^2 + a", "y ~ . + I(x^2)",
    "y - z ~ .", "y ~ .^2 - x:z", "y ~ (. - a):a", "y ~ . + offset(z)", "y ~ .*z", "I(y / x) ~ ."
  ), case, columns = few),
  list(case("y ~ .", c("y", odd)), case("`my col` ~ . - `a+b`", odd)),
  lapply(c(
    # The intercept
    "y ~ 1", "y ~ x", "y ~ x - 1", "y ~ 0 + x", "y ~ -1 + x", "y ~ x + 0", "y ~ x - 0", "y ~ 0 + x + 1",
    "y ~ a - 1", "y ~ 0 + a + b", "y ~ 0 + x + a", "y ~ 0 + a:b", "y ~ 0 + a * x", "y ~ 0 + a:x", "y ~ 0 + flag + x",
    "y ~ 0 + x:a + b", "y ~ 0 + a * b",
    # Order, crossing and nesting
    "y ~ x + a + z + b", "y ~ x:z + w", "y ~ z:x + x + z", "y ~ a * b", "y ~ b * a", "y ~ a * x", "y ~ x * a",
    "y ~ a:x", "y ~ x + a:x", "y ~ a * b * e", "y ~ (x + z + w)^2", "y ~ (x + z + w)^3", "y ~ (a + b + x)^2",
    "y ~ (x + z)**2", "y ~ x^2", "y ~ (x + z) * (a + w)", "y ~ (x + z):(b + w) + x + z", "y ~ a / x", "y ~ a / b",
    "y ~ a / b / x", "y ~ (a + b) / x", "y ~ a / (x + z)", "y ~ a + b %in% a", "y ~ x %in% a", "y ~ a * b - a",
    "y ~ (x + z) %in% b", "y ~ x * z - x:z", "y ~ x + x + z - z + z", "y ~ x * z * w - (x + z)", "y ~ a:b:x",
    "y ~ a * b + x:e", "y ~ x + z:w %in% b", "y ~ x:x + z", "y ~ flag * x",
    # The response and offsets
    "y - z ~ x", "y + z ~ x", "y / x ~ z", "y^2 ~ x", "-y ~ x", "2 * y + 1 ~ x", "sqrt(y) ~ x", "flag ~ x",
    "y > 2 ~ x", "scale(y) ~ x", "y ~ x + offset(z)", "y ~ offset(2 * z) + x + offset(log(w))", "y ~ offset(z)",
    # Functions
    "y ~ x + I(x^2) + I(x^3)", "y ~ I(k^2)", "y ~ I(-x^2) + I(2^-w)", "y ~ I(w^2^2)", "y ~ I(x * z) + I(x / w)",
    "y ~ log(x) + log10(w) + sqrt(x) + exp(z)", "y ~ log(x, 2) + log(w, base = 10)", "y ~ log1p(x) + log2(w) + abs(z)",
    "y ~ sin(2 * pi * w) + cos(2 * pi * w) + atan(z)", "y ~ I(k %% 2) + I(x %/% 2)", "y ~ I(2 * k %% 3)",
    "y ~ floor(x) + ceiling(z) + round(w * 7)", "y ~ pmin(x, 5) + pmax(z, 0, w)", "y ~ qlogis(w) + pnorm(z)",
    "y ~ I(x > 4)", "y ~ I(x > 3 & z < 0.5)", "y ~ I(!flag | z > 1)", "y ~ I(a == 'q') + I(b != \"u\")",
    "y ~ I(a %in% c('p', 'r')) + I(k %in% 2:3)", "y ~ I((x - 4) * (x > 4))", "y ~ ifelse(z > 0, x, -w)",
    "y ~ ifelse(z > 0, 'up', 'down')", "y ~ as.numeric(flag) + as.integer(x)", "y ~ as.numeric(o)",
    "y ~ I(o > 'low')", "y ~ cbind(x, z)", "y ~ I(1e-3 * x) + I(.5 + z)", "y ~ I(x + 1L)",
    # Bases
    "y ~ poly(x, 3)", "y ~ poly(x, degree = 2) + poly(z, 1)", "y ~ poly(x, 3, raw = TRUE)", "y ~ poly(x, 2) * b",
    "y ~ poly(x, z, degree = 2)", "y ~ poly(x, z, w, degree = 2, raw = T)", "y ~ poly(log(x), 2):poly(z, 2)",
    "y ~ scale(x) + scale(z, scale = FALSE)", "y ~ scale(x, center = FALSE)", "y ~ scale(x, center = 2, scale = 3)",
    "y ~ scale(cbind(x, z))", "y ~ bs(x, df = 5)", "y ~ bs(x)", "y ~ bs(x, knots = c(3, 6), degree = 2)",
    "y ~ 0 + bs(x, df = 5, intercept = TRUE)", "y ~ splines::bs(x, 4, Boundary.knots = c(0, 10))", "y ~ ns(x, 3)",
    "y ~ ns(x, knots = c(3, 6))", "y ~ 0 + ns(x, df = 4, intercept = TRUE)", "y ~ ns(x, 1)",
    "y ~ ns(x, 3, Boundary.knots = c(2, 8))",
    # Factors
    "y ~ factor(k)", "y ~ as.factor(k) + x", "y ~ factor(k, levels = c(3, 1, 2, 4))", "y ~ o", "y ~ o * x", "y ~ 0 + o",
    "y ~ ordered(k)", "y ~ relevel(a, ref = 'q')", "y ~ relevel(factor(k), '3')", "y ~ cut(w, c(0, 0.3, 0.6, 1))",
    "y ~ cut(x, c(-Inf, 3, 6, Inf), right = FALSE)", "y ~ factor(b, c('v', 'u'), c('V', 'U'))", "y ~ C(a, sum)",
    "y ~ C(a, contr.helmert)", "y ~ C(a, contr.treatment(3, base = 2))", "y ~ C(a, base = 3)",
    "y ~ factor(a, labels = c('z', 'y', 'x'))", "y ~ interaction(a, b)", "y ~ as.numeric(as.character(factor(k^2)))",
    # Missing values
    "y ~ gap", "y ~ scale(gap) + scale(x)", "y ~ holes + poly(x, 2)", "y ~ I(gap > 0)", "y ~ is.na(gap) + x",
    "y ~ bs(gap, df = 4)", "y ~ I(gap > 0 & z > 0.3)", "y ~ x + offset(gap)", "gap ~ a * x",
    # Names
    "Air.Flow ~ Acid.Conc. + .h", "y ~ `my col` * `a+b`", "y ~ lambda + class + C + I", "y ~ I(I^2) + C(a, sum):C",
    "y ~ log(`my col`) + `2020`", "y ~ gr\u00f6\u00dfe + I(Acid.Conc.^2)"
  ), case),
  list(
    case("y ~ a + x", contrasts = list(a = "contr.sum")),
    case("y ~ a * b", contrasts = list(a = "contr.helmert", b = "contr.sum")),
    case("y ~ a", contrasts = list(a = "contr.poly")),
    case("y ~ a", contrasts = list(a = "contr.SAS")),
    case("y ~ o", contrasts = list(o = "contr.treatment")),
    case("y ~ 0 + a + b", contrasts = list(a = "contr.sum", b = "contr.sum")),
    case("y ~ factor(k)", contrasts = list(`factor(k)` = "contr.sum")),
    case("y ~ poly(x, 2) + scale(z)", subset = "k != 2"),
    case("y ~ x + b", subset = "gap > -0.5 & a != 'q'")
  )
)

answer <- function(case) {
  data <- frame[fitting, case$columns]
  keep <- if (is.null(case$subset)) NULL else eval(str2lang(case$subset), data)
  model <- do.call(model.frame, list(as.formula(case$formula), data, subset = keep, drop.unused.levels = TRUE))
  x <- model.matrix(terms(model), model, case$contrasts)
  stopifnot(qr(x)$rank == ncol(x))
  right <- delete.response(terms(model))
  new <- suppressWarnings(model.frame(
    right, frame[-fitting, case$columns], na.action = na.pass, xlev = .getXlevels(right, model)
  ))
  new_x <- model.matrix(right, new, attr(x, "contrasts"))
  new_x[!complete.cases(cbind(new, 1)), ] <- NA
  c(list(formula = case$formula, contrasts = case$contrasts, subset = case$subset), list(
    columns = if (length(case$columns) < ncol(frame)) case$columns, names = I(colnames(x)),
    rows = as.integer(rownames(x)) - 1, x = unname(x), y = as.numeric(model.response(model)),
    offset = model.offset(model), new_x = unname(new_x)
  ))
}
json <- function(value) jsonlite::toJSON(value, digits = I(12), auto_unbox = TRUE, null = "null", na = "null")
lines <- vapply(cases, function(case) tryCatch(json(answer(case)), error = function(e) stop(case$formula, ": ", e)), "")
head <- sprintf('{"version": "%s", "fitting": %d, "cases": [', R.version.string, length(fitting))
writeLines(enc2utf8(c(head, paste(lines, collapse = ",\n"), "]}")), "answers.json", useBytes = TRUE)
