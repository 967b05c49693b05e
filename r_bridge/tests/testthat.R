library(testthat)
library(pylqs)

test_check("pylqs")
