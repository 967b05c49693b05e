needs_python()
skip_on_os("windows")

test_that("a saved fit predicts in a new process that has no Python", {
  fit <- local(lqs(log(mpg) ~ poly(wt, 2) + factor(am), datasets::mtcars), new.env(parent = globalenv()))
  file <- tempfile(fileext = ".rds")
  saveRDS(list(fit, predict(fit, mtcars[1:4, ]), predict(fit, mtcars[1:4, ], interval = "prediction")), file)
  output <- run_r(env = "RETICULATE_PYTHON=/no/such/python", bquote({
    library(pylqs)
    saved <- readRDS(.(file))
    stopifnot(
      identical(predict(saved[[1]], mtcars[1:4, ]), saved[[2]]),
      identical(predict(saved[[1]], mtcars[1:4, ], interval = "prediction"), saved[[3]]),
      length(capture.output(summary(saved[[1]]))) > 10, !reticulate::py_available()
    )
    writeLines(tryCatch(lqs(dist ~ speed, cars), pylqs_no_python = conditionMessage))
  }))
  expect_null(attr(output, "status"))
  expect_match(output, "/no/such/python", all = FALSE)
  expect_match(output, "Run pylqs::install_pylqs().", fixed = TRUE, all = FALSE)
})

test_that("fits run on a socket cluster and in forks", {
  work <- function(quantile) pylqs::lqs(stack.loss ~ ., datasets::stackloss, quantile = quantile, n_jobs = 2)
  environment(work) <- globalenv()
  expected <- lapply(13:14, function(quantile) coef(work(quantile)))
  cluster <- parallel::makePSOCKcluster(2, master = "127.0.0.1")
  on.exit(parallel::stopCluster(cluster))
  parallel::clusterCall(cluster, eval, call(".libPaths", .libPaths()))
  expect_identical(lapply(parallel::parLapply(cluster, 13:14, work), coef), expected)
  expect_identical(lapply(parallel::mclapply(13:14, work, mc.cores = 2), coef), expected)
})

test_that("a loop of tiny fits gives each its own answer", {
  x <- 1:8
  y <- x + sin(x^2)
  slopes <- vapply(1:300, function(tilt) lqs(x, y + tilt * x)$coef[[2]], 0)
  expect_equal(slopes, lqs(x, y)$coef[[2]] + 1:300)
})
