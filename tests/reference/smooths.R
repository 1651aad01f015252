# mgcv's REML fits: each smooth's value and standard error in some rows, and its test.
source("tests/reference/common.R")
library(mgcv)

# The formula is text that both R and skzi read. ziplss is a hurdle, here with a constant zero part.
fit_gam <- function(data, formula, family) {
  is_hurdle <- family$family == "ziplss"
  formulas <- if (is_hurdle) list(as.formula(formula), ~1) else as.formula(formula)
  fit <- gam(formulas, family, data, method = "REML")
  rows <- round(seq(1, nrow(data), length.out = 25))
  terms <- predict(fit, data[rows, ], type = "terms", se.fit = TRUE)
  table <- summary(fit)$s.table
  smooths <- lapply(rownames(table), function(name) {
    list(
      edf = table[name, "edf"], pvalue = table[name, "p-value"],
      curve = signif(terms$fit[, name], 5), stderr = signif(terms$se.fit[, name], 5)
    )
  })
  list(formula = formula, rows = rows - 1, smooths = smooths)
}

write_results("smooths", "mgcv", list(
  biochemists = function(data) {
    formula <- "art ~ s(ment) + s(phd, bs = 'cr') + fem"
    list(
      poisson = fit_gam(data, formula, poisson()),
      negative_binomial = fit_gam(data, formula, nb()),
      hurdle = fit_gam(data, formula, ziplss())
    )
  },
  psid_hours = function(data) {
    data$works <- as.integer(data$hours > 0)
    data$grade <- findInterval(data$hours, c(1, 1000, 1800)) + 1
    list(
      binomial = fit_gam(data, "works ~ s(experience, by = city) + city + s(age)", binomial()),
      ordinal = fit_gam(data, "grade ~ s(age, experience) + youngkids", ocat(R = 4))
    )
  },
  rain = function(data) {
    data$season <- as.integer(substr(data$month, 6, 7))
    list(tweedie = fit_gam(data, "rain ~ s(forecast) + s(season, bs = 'cc', k = 8)", tw()))
  },
  pcod = function(data) {
    list(tweedie = fit_gam(data, "density ~ s(depth) + s(X, Y) + factor(year)", tw()))
  }
))
