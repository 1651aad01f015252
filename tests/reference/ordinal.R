# The ordinal probit model of counts: the first column on all the others.
source("tests/reference/common.R")

probit <- function(data) {
  levels <- ordered(data[[1]])
  estimates(ordinal::clm(levels ~ ., data = data[-1], link = "probit"))
}

write_results("ordinal", "ordinal", list(
  biochemists = probit,
  valle_negbin = probit,
  valle_poisson = probit
))
